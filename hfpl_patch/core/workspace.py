"""Where checkouts, data, weights and results live."""

import os
from dataclasses import dataclass
from pathlib import Path

import platformdirs

from hfpl_patch.core.errors import UserError

READ_ONLY_ADVICE = (
    "Choose a workspace that you can write to, with --workspace or HFPL_WORKSPACE. "
    "`status`, `logs` and `report --output DIR` also work on one that is read-only."
)


@dataclass(frozen=True)
class Workspace:
    root: Path

    @classmethod
    def at(cls, path: Path | None) -> "Workspace":
        return cls((path or platformdirs.user_data_path("hfpl-patch")).expanduser().resolve())

    def require_writable(self) -> None:
        nearest = next(folder for folder in (self.root, *self.root.parents) if folder.exists())
        if not nearest.is_dir():
            raise UserError(f"the workspace cannot be at {self.root}: {nearest} is a file. Choose another --workspace.")
        if not os.access(nearest, os.W_OK | os.X_OK):
            raise UserError(f"{nearest} is read-only for you. {READ_ONLY_ADVICE}")

    @property
    def demo(self) -> "Workspace":
        """The demo has a workspace inside this one, so that its names clash with nobody's."""
        return Workspace(self.root / "demo")

    @property
    def repos(self) -> Path:
        return self.root / "repos"

    @property
    def weights(self) -> Path:
        return self.root / "weights"

    @property
    def data(self) -> Path:
        return self.root / "data"

    @property
    def datasets(self) -> Path:
        return self.root / "datasets"

    @property
    def downloads(self) -> Path:
        return self.root / "downloads"

    @property
    def images(self) -> Path:
        return self.root / "images"

    @property
    def campaigns(self) -> Path:
        return self.root / "campaigns"

    @property
    def jobs(self) -> Path:
        return self.root / "jobs"

    @property
    def report(self) -> Path:
        return self.root / "report"

    @property
    def tensorboard(self) -> Path:
        return self.root / "tensorboard"

    @property
    def shells(self) -> Path:
        return self.root / "shells"

    @property
    def steps(self) -> Path:
        return self.root / "steps"

    @property
    def runs(self) -> Path:
        return self.root / "runs"
