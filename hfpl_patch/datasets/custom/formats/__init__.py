"""A reader for each way in which people and their tools label photos."""
