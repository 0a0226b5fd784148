"""The user's own dataset: how it is laid out, what is wrong with it, and the copy that the steps read."""
