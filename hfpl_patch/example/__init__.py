"""A small baseline of our own, for `demo`, and as a template for adding one."""
