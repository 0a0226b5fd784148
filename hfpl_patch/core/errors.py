"""Errors that the user can act on."""

import difflib
import errno
import warnings
from collections.abc import Iterable, Sequence

# The file is not there, or a library has found it wanting: without a number, or by seeking before its start.
NO_FAULTS = (None, errno.ENOENT, errno.ENOTDIR, errno.EISDIR, errno.EINVAL)


class UserError(Exception):
    """Shown as one message, without a traceback. Says the cause and the cure."""

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        if len(self.problems) == 1:
            return self.problems[0]
        return "\n".join([f"{len(self.problems)} problems:", *(f"- {problem}" for problem in self.problems)])


class DamagedFile(UserError):
    """A file of the workspace is not the record that its name promises."""


def is_passing_fault(error: BaseException | None) -> bool:
    """Whether the file system or the memory has failed. That says nothing of a file's content, which may be whole."""
    while error is not None:
        if isinstance(error, MemoryError) or (isinstance(error, OSError) and error.errno not in NO_FAULTS):
            return True
        error = error.__cause__ or error.__context__
    return False


class WorkspaceWarning(UserWarning):
    """Something in the workspace was passed over. The command line shows each once."""


def warn(message: str) -> None:
    warnings.warn(message, WorkspaceWarning, stacklevel=2)


def unknown(kind: str, name: str, choices: Iterable[str]) -> str:
    """The message for a name that is not among `choices`, with the nearest one."""
    names = sorted(choices)
    nearest = difflib.get_close_matches(name, names, n=1, cutoff=0.5)
    hint = f"Did you mean '{nearest[0]}'?" if nearest else f"Choose from: {', '.join(names) or '(none)'}."
    return f"unknown {kind} '{name}'. {hint}"


def some(items: Sequence[object], limit: int = 5) -> str:
    shown = ", ".join(str(item) for item in items[:limit])
    return shown if len(items) <= limit else f"{shown} and {len(items) - limit} more"


def raise_all(problems: Sequence[str]) -> None:
    if problems:
        raise UserError(*problems)
