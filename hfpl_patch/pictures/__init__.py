"""Pictures that we write: masks, overlays and sheets."""
