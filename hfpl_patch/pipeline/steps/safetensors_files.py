"""Hands a safetensors file to a step as a file of torch's, since the images have no library for that format."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

from hfpl_patch.core.errors import UserError


def is_safetensors(path: Path) -> bool:
    """Such a file starts with the length of a JSON header, whatever its name is."""
    with path.open("rb") as file:
        start = file.read(9)
    return start[4:] == b"\0\0\0\0{"


def require_whole(path: Path) -> None:
    import safetensors

    try:
        safetensors.safe_open(path, "numpy")
    except safetensors.SafetensorError as error:
        raise UserError(f"{path} is not a whole safetensors file ({error}). Download it again.") from error


@contextlib.contextmanager
def as_torch_file(path: Path, folder: Path) -> Iterator[Path]:
    """Yield `path`, or a converted copy in `folder` that is deleted afterwards."""
    if not is_safetensors(path):
        yield path
        return
    import safetensors.torch
    import torch

    converted = folder / "converted.pth"
    try:
        torch.save(safetensors.torch.load_file(path), converted)
        yield converted
    finally:
        converted.unlink(missing_ok=True)
