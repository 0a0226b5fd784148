"""Matches the lines of two versions of a file. Lines are bytes, and end at LF alone."""

import difflib
import re
from collections.abc import Collection, Sequence
from typing import NamedTuple


class Hunk(NamedTuple):
    """Lines `old` of the first version become lines `new` of the second."""

    old: range
    new: range


def split(content: bytes | None) -> list[bytes]:
    return re.findall(rb"[^\n]*\n|[^\n]+", content or b"")


def hunks(old: Sequence[bytes], new: Sequence[bytes], keep: Collection[int] | None = None) -> list[Hunk]:
    """No hunk removes a line of `keep` (by default, any line) if that can be avoided.

    A diff algorithm may show an insertion as a removal and a larger insertion, which would quote upstream.
    """
    found = _diff(old, new, range(len(old)), range(len(new)))
    kept = sorted(range(len(old)) if keep is None else keep)
    if not any(index in hunk.old for hunk in found for index in kept):
        return found
    places = iter(range(len(new)))
    anchors = [(index, next((place for place in places if new[place] == old[index]), -1)) for index in kept]
    if anchors[-1][1] < 0:
        return found
    gaps = zip([(-1, -1), *anchors], [*anchors, (len(old), len(new))], strict=True)
    return [hunk for (a, b), (c, d) in gaps for hunk in _diff(old, new, range(a + 1, c), range(b + 1, d))]


def _diff(old: Sequence[bytes], new: Sequence[bytes], a: range, b: range) -> list[Hunk]:
    matcher = difflib.SequenceMatcher(None, old[a.start : a.stop], new[b.start : b.stop], autojunk=False)
    return [Hunk(a[i:j], b[k:m]) for kind, i, j, k, m in matcher.get_opcodes() if kind != "equal"]


def first_lost(old: bytes | None, new: bytes | None) -> int | None:
    """The number of the first line of `old` that `new` removes or alters."""
    if old is not None and new is None:
        return 1
    return next((hunk.old.start + 1 for hunk in hunks(split(old), split(new)) if hunk.old), None)


def number_in(old: Sequence[bytes], new: Sequence[bytes], index: int) -> int:
    """The number of the line of `old` that is at, or just before, `index` of `new`."""
    shift = 0
    for hunk in hunks(old, new):
        if index in hunk.new:
            return max(hunk.old.start + bool(hunk.old), 1)
        if hunk.new.stop <= index:
            shift = hunk.old.stop - hunk.new.stop
    return max(min(index + shift + 1, len(old)), 1)
