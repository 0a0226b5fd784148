"""Region similarity J and contour quality F."""
