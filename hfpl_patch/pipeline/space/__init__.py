"""Frees disk, without losing finished work."""
