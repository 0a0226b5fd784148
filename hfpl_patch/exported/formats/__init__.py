"""Masks with their photos, as the datasets that annotation tools and other trainers import."""
