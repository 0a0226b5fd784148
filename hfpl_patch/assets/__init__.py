"""Datasets, in the one form that every step reads."""
