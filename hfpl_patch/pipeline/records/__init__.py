"""What the workspace remembers of steps and runs, and which of them count as finished."""
