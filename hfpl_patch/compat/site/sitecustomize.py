"""On PYTHONPATH, this loads the cures into every interpreter of a step, spawned workers included."""

import hfpl  # noqa: F401
