"""One attempt of one step: its working directory, its processes, and the check of its outputs."""
