"""Turns the example into what a user's baseline would be: a git repository, patches and a manifest."""

import json
import shutil
import tempfile
from pathlib import Path

from filelock import FileLock

from hfpl_patch.core.files import digest, file_digest
from hfpl_patch.manifest import Manifest, load
from hfpl_patch.patching.git import run_git
from hfpl_patch.upstream import packaged

HERE = Path(__file__).parent


def create(parent: Path) -> Manifest:
    sources = sorted(HERE.glob("source/*.py"))
    folder = parent / f"example-{digest([str(parent), *map(file_digest, sources)])[:12]}"
    parent.mkdir(parents=True, exist_ok=True)
    with FileLock(parent / ".example.lock"):
        if not folder.exists():
            staging = Path(tempfile.mkdtemp(dir=parent))
            packaged.commit(HERE / "source", staging / "source", message="Example")
            staging.rename(folder)
        commit = run_git(folder / "source", "rev-parse", "HEAD").decode().strip()
        text = (HERE / "baselines.yaml").read_text().replace("SOURCE_COMMIT", commit)
        (folder / "baselines.yaml").write_text(text.replace("SOURCE_URL", json.dumps((folder / "source").as_uri())))
        shutil.copytree(HERE / "patches", folder / "patches", dirs_exist_ok=True, copy_function=shutil.copyfile)
        return load(folder / "baselines.yaml")
