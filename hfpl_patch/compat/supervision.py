"""Prepares each Python process of a step for a long run. Imports nothing heavy."""

import contextlib
import faulthandler
import os
import resource
import signal

MOST_OPEN_FILES = 1 << 20  # Linux's usual ceiling; some programs loop over every possible descriptor
STACKS_SIGNAL = signal.SIGURG  # a process that does not expect this one ignores it


def install() -> None:
    raise_open_file_limit()
    supply_affinity()
    with contextlib.suppress(RuntimeError, ValueError, OSError):  # there is no standard error to write to
        faulthandler.register(STACKS_SIGNAL, all_threads=True)


def raise_open_file_limit() -> None:
    """Each tensor on its way from a loader's worker holds a descriptor, and without a free one the loader hangs."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = MOST_OPEN_FILES if hard == resource.RLIM_INFINITY else min(hard, MOST_OPEN_FILES)
    while soft != resource.RLIM_INFINITY and soft < wanted:
        try:
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
            return
        except (ValueError, OSError):  # macOS calls its hard limit infinite, but has a ceiling
            wanted //= 2


def supply_affinity() -> None:
    """Only Linux tells which cores a process may use. Elsewhere it may use all."""
    vars(os).setdefault("sched_getaffinity", lambda pid: set(range(os.cpu_count() or 1)))
