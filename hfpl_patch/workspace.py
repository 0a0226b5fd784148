"""Where checkouts, data, weights and results live."""

from dataclasses import dataclass
from pathlib import Path

import platformdirs


@dataclass(frozen=True)
class Workspace:
    root: Path

    @classmethod
    def at(cls, path: Path | None) -> "Workspace":
        return cls((path or platformdirs.user_data_path("hfpl-patch")).expanduser().resolve())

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
    def steps(self) -> Path:
        return self.root / "steps"

    @property
    def runs(self) -> Path:
        return self.root / "runs"
