"""What torch's launcher tells each process of a distributed training. Imports nothing heavy."""

import os


def is_launched() -> bool:
    return "LOCAL_RANK" in os.environ


def rank() -> int:
    """0 for a process that was started on its own."""
    return int(os.environ.get("RANK", "0")) if is_launched() else 0


def ranks() -> int:
    return int(os.environ.get("WORLD_SIZE", "1")) if is_launched() else 1
