"""What `breakpoint()` calls in `hfpl-patch shell`."""

import contextlib
import multiprocessing
import pdb
import sys


def set_trace() -> None:
    """Start pdb in the caller's frame. A worker process has no standard input of its own, so it gets the shell's."""
    keys = sys.stdin
    if multiprocessing.parent_process() is not None:
        with contextlib.suppress(OSError):
            keys = open("/dev/tty")  # noqa: SIM115 (pdb goes on reading after this call)
    debugger = pdb.Pdb() if keys is sys.stdin else pdb.Pdb(stdin=keys, stdout=sys.stdout)
    debugger.set_trace(sys._getframe(1))
