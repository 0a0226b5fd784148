"""Two Pythons that narrow their networks: one for `--runtime local`, and one in an image."""

import contextlib
import io
import shlex
import tarfile
import uuid
from pathlib import Path

from hfpl_patch.runtimes.image import Image
from tests.simulated_gpu import preloaded

SITE = Path(__file__).parent / "site"
LAUNCHER = """#!/bin/sh
export PYTHONPATH={site}${{PYTHONPATH:+:$PYTHONPATH}} SIMULATED_PYTHON="$0"
exec {python} "$@"
"""


@contextlib.contextmanager
def local(folder):
    """Yield the program for `--python`. It forks from a process that has imported torch, which saves minutes."""
    with preloaded.server() as command:
        yield narrowing(folder, command)


def narrowing(folder, command):
    """Write a program that runs the Python `command` with narrow networks."""
    launcher = folder / "python"
    launcher.write_text(LAUNCHER.format(site=shlex.quote(str(SITE)), python=shlex.join(command)))
    launcher.chmod(0o755)
    return launcher


@contextlib.contextmanager
def in_image(engine, image):
    """Put the narrowing on top of the real image. Yield the name of the base under which `run` finds the result."""
    narrow = Image(base=f"narrow-{uuid.uuid4().hex}")
    files = {
        "Dockerfile": f"FROM {image.tag}\nCOPY narrow /narrow\nENV PATH=/narrow:$PATH\n",
        "narrow/python": LAUNCHER.format(site="/narrow", python="/opt/hfpl/bin/python"),
        **{f"narrow/{file.name}": file.read_text() for file in SITE.glob("*.py")},
    }
    engine.images.build(fileobj=_archive(files), custom_context=True, tag=narrow.tag, rm=True, network_mode="none")
    try:
        yield narrow.base
    finally:
        engine.images.remove(narrow.tag)


def _archive(files):
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode="w") as archive:
        for name, text in files.items():
            entry = tarfile.TarInfo(name)
            entry.size, entry.mode = len(text.encode()), 0o755
            archive.addfile(entry, io.BytesIO(text.encode()))
    packed.seek(0)
    return packed
