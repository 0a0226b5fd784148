"""Patch, run and score weakly-supervised segmentation baselines with the ISL and FSL losses."""

__version__ = "0.1.0"
