"""Datasets, the published ones and the user's own, in the one form that every step reads."""
