"""Takes a plan through its steps, skipping those that are finished."""
