"""A trained network outside the workspace: `export` writes its folder, and `predict` needs nothing else."""
