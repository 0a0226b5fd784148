"""The arithmetic of patch series, on git objects. It knows no workspace."""
