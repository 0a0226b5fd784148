"""Helpers that several test modules share."""

import os
import shutil
import site
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from hfpl_patch.core.errors import UserError
from hfpl_patch.manifest import load
from hfpl_patch.runtimes.local import LocalRuntime

ROOT = Path(__file__).parent.parent


def thorough(*values):
    """A case of a slow test that CI leaves out."""
    return pytest.param(*values, marks=pytest.mark.thorough)


def has_bfloat16():
    """Whether the processor has instructions for bfloat16."""
    flags = Path("/proc/cpuinfo").read_text().split() if Path("/proc/cpuinfo").exists() else []
    return bool({"avx512_bf16", "amx_bf16"} & set(flags))


def cli(*arguments, status=0, **environment):
    command = [sys.executable, "-m", "hfpl_patch", *map(str, arguments)]
    result = subprocess.run(command, capture_output=True, text=True, env=os.environ | environment)
    assert result.returncode == status, result.stderr[-4000:]
    return result


def git(folder, *arguments):
    identity = ["-c", "user.name=test", "-c", "user.email=test@example.org", "-c", "core.autocrlf=false"]
    return subprocess.run(["git", "-C", folder, *identity, *arguments], check=True, capture_output=True).stdout


def copy_of_the_project(folder):
    """The working tree, without what git ignores."""
    listed = git(ROOT, "ls-files", "-z", "--cached", "--others", "--exclude-standard")
    for name in map(os.fsdecode, listed.split(b"\0")):
        if (ROOT / name).is_file():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, folder / name)
    return folder


def borrow_packages(venv):
    """Make an environment that borrows our 6 GB of dependencies, but no editable install. Returns its own packages."""
    subprocess.run([sys.executable, "-m", "venv", venv], check=True)
    (packages,) = venv.glob("lib/*/site-packages")
    (packages / "borrowed.pth").write_text("\n".join(site.getsitepackages()))
    return packages


def snapshot(folder):
    files = (path for path in folder.rglob("*") if path.is_file() and ".git" not in path.parts)
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def require_local_packages(manifest, baseline):
    modules = [module for name in manifest.select(baseline) for module in manifest.repositories[name].modules]
    try:
        LocalRuntime().prepare(modules, print)
    except UserError as error:
        pytest.skip(str(error))


class Project:
    """Real git repositories and a manifest for them, in a temporary folder."""

    def __init__(self, folder):
        self.folder = folder
        self.content = {"version": 1, "repositories": {}}

    def commit(self, name, files):
        source = self.folder / "sources" / name
        source.mkdir(parents=True, exist_ok=True)
        git(source, "init", "-q")
        for path, content in files.items():
            (source / path).write_bytes(content)
        git(source, "add", "-A")
        git(source, "commit", "-qm", "change")
        entry = self.content["repositories"].setdefault(name, {"licence": "MIT", "patches": []})
        entry.update(url=source.as_uri(), commit=git(source, "rev-parse", "HEAD").decode().strip())

    def patch(self, name, files, patch="a.patch", context=0):
        source = self.folder / "sources" / name
        for path, content in files.items():
            (source / path).write_bytes(content)
        git(source, "add", "-A")
        file = self.folder / "patches" / name / patch
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_bytes(b"A reason\n\n" + git(source, "diff", "--cached", "--text", "--full-index", f"-U{context}"))
        git(source, "reset", "-q", "--hard")
        patches = self.content["repositories"][name]["patches"]
        patches += [] if patch in patches else [patch]
        return file

    def manifest(self):
        (self.folder / "baselines.yaml").write_text(yaml.safe_dump(self.content))
        return self.reload()

    def reload(self):
        return load(self.folder / "baselines.yaml")
