"""Works an edit of a patched file back into the patches that it concerns."""

from dataclasses import dataclass

from hfpl_patch.patching import lines

NEVER = 1 << 30
EXISTS = b""  # stands before the lines of a file that exists; no real line is empty


@dataclass
class _Line:
    text: bytes
    added_by: int  # 0: upstream; the patches count from 1
    removed_by: int = NEVER


def fold(versions: list[bytes | None], edited: bytes | None, default: int, chosen: int | None) -> list[bytes | None]:
    """`versions` are the file at the pin and after each patch. Returns them such that the last is `edited`.

    A change to a patch's own lines goes to that patch. Any other goes to `chosen`, else to the patch whose lines it
    touches, else to `default`.
    """
    weave = [_Line(text, 0) for text in _split(versions[0])]
    for number, version in enumerate(versions[1:], 1):
        for old, new, place in _changes(weave, version, keep_up_to=number):
            for line in old:
                line.removed_by = number
            weave[place:place] = [_Line(text, number) for text in new]
    for old, new, place in _changes(weave, edited, keep_up_to=0):
        beside = [line.added_by for line in weave[max(place - len(old) - 1, 0) : place + 1] if line.text != EXISTS]
        owner = max((line.added_by for line in old), default=0) or chosen or max(beside, default=0) or default
        owner = max(owner, weave[0].added_by if weave else 0)  # no patch before the one that makes the file
        for line in old:
            line.removed_by = line.added_by or owner
        weave[place:place] = [_Line(text, owner) for text in new]
    texts = ([line.text for line in weave if line.added_by <= n < line.removed_by] for n in range(len(versions)))
    return [b"".join(present) if present else None for present in texts]


def _split(content: bytes | None) -> list[bytes]:
    return [] if content is None else [EXISTS, *lines.split(content)]


def _changes(weave: list[_Line], content: bytes | None, keep_up_to: int) -> list[tuple[list[_Line], list[bytes], int]]:
    """The lines that go, those that come, and where in the weave; from the end, so that the places stay valid.

    Lines that the patches up to `keep_up_to` added, and upstream's, go only if they must.
    """
    places = [place for place, line in enumerate(weave) if line.removed_by == NEVER]
    present, new = [weave[place] for place in places], _split(content)
    kept = [index for index, line in enumerate(present) if line.added_by <= keep_up_to]
    return [
        (present[old.start : old.stop], new[added.start : added.stop], places[old.stop - 1] + 1 if old.stop else 0)
        for old, added in reversed(lines.hunks([line.text for line in present], new, kept))
    ]
