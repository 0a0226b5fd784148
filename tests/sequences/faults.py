"""Makes the file system fail at a chosen operation, by Python's audit events."""

import contextlib
import errno
import os
import sys
import threading
from unittest import mock

KINDS = ("ctrl-c", "kill", "full disk", "failed read")
READS = {"os.listdir", "os.scandir", "os.stat"}
NEW_ENTRIES = {"os.mkdir", "os.symlink"}
OTHER_CHANGES = {"os.rename", "os.remove", "os.rmdir", "os.truncate"}


class Killed(BaseException):
    """As after `kill -9`, nothing that the command does on its way out reaches the disk."""


class Fault:
    """Strikes at the `countdown`-th operation below `root` that it can strike. A kill and a full disk then last."""

    def __init__(self, kind, countdown, root):
        self.kind, self.countdown, self.root = kind, countdown, str(root)
        self.has_struck = False

    def see(self, event, path, writes):
        if not path.startswith(self.root) and os.path.isabs(path):  # rmtree gives names within an open folder
            return
        if path.endswith("lock") or threading.current_thread() is not threading.main_thread():
            return
        takes_room = writes or (event in NEW_ENTRIES and not os.path.isdir(path))
        changes = takes_room or event in OTHER_CHANGES
        if not {"full disk": takes_room, "failed read": not changes and event != "os.mkdir"}.get(self.kind, changes):
            return
        self.countdown -= 1
        if self.countdown > 0 or (self.has_struck and self.kind in ("ctrl-c", "failed read")):
            return
        self.has_struck = True
        if self.kind in ("ctrl-c", "kill"):
            raise KeyboardInterrupt if self.kind == "ctrl-c" else Killed
        number = errno.ENOSPC if self.kind == "full disk" else errno.EIO
        raise OSError(number, os.strerror(number), path)


_current = []


def _audit(event, arguments):
    if not _current or not (event == "open" or event in READS or event in NEW_ENTRIES or event in OTHER_CHANGES):
        return
    path = arguments[1] if event == "os.symlink" else arguments[0]
    if isinstance(path, str | os.PathLike):
        writes = event == "open" and bool(arguments[2] & (os.O_WRONLY | os.O_RDWR))
        _current[-1].see(event, os.fspath(path), writes)


_is_installed = []


@contextlib.contextmanager
def striking(fault):
    if not _is_installed:
        _is_installed.append(sys.addaudithook(_audit))
    stat = os.stat

    def audited_stat(path, **options):
        if fault.kind == "failed read":
            _audit("os.stat", (path,))
        return stat(path, **options)

    _current.append(fault)
    try:
        with mock.patch("os.stat", audited_stat):
            yield
    finally:
        _current.pop()
