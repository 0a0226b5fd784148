"""Small programs that the manifest names. They run inside a step, on Python 3.8 too."""
