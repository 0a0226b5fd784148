"""Campaigns on a Slurm cluster."""
