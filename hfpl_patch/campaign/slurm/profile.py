"""The site profile: all that is particular to one cluster. docs/reproducing.md describes it."""

import math
from pathlib import Path
from typing import Literal

from pydantic import Field

from hfpl_patch.core.errors import unknown
from hfpl_patch.manifest import Manifest
from hfpl_patch.manifest.model import Resources
from hfpl_patch.readers.yaml_files import documents
from hfpl_patch.readers.yaml_files.documents import Hours, Model, Problems

Options = dict[str, bool | int | str]
# What the executor itself tells sbatch.
OURS = {"cpus-per-task", "dependency", "error", "gres", "job-name", "kill-on-invalid-dep", "mem", "nodes", "ntasks"}
OURS |= {"array", "output", "signal", "time"}


class Amounts(Model):
    gpus: int | None = Field(None, ge=1)
    cpus: int | None = Field(None, ge=1)
    memory_gb: float | None = Field(None, ge=0)  # 0: do not ask, where the site assigns memory itself
    hours: Hours | None = Field(None, gt=0)


class Profile(Model):
    version: Literal[1] = 1
    sbatch: Options = {}
    gpu_sbatch: Options = {}
    cpu_sbatch: Options = {}
    gres: str = "gpu"
    gpu_memory_gb: float | None = Field(None, gt=0)  # of the smallest card that a job may get
    setup: list[str] = []
    limits: Amounts = Amounts.model_validate({})
    steps: dict[str, Amounts] = {}
    timeouts: int = Field(1, ge=0)  # without any progress
    runs_at_once: int = Field(8, ge=1)  # about how many hold their intermediates at one time, under --keep results

    @property
    def lanes(self) -> int:
        return self.runs_at_once

    def options(self, step: str, resources: Resources, max_gpus: int | None, largest: Amounts) -> Options:
        """Choose a job's sbatch options. The profile wins over the manifest; the limits and the nodes cap both."""
        own = self.steps.get(step)
        asked = resources.model_dump() | (own.model_dump(exclude_none=True) if own else {})
        for cap in (self.limits, largest):
            asked |= {key: min(asked[key], limit) for key, limit in cap.model_dump(exclude_none=True).items()}
        gpus = asked["gpus"] if max_gpus is None else min(asked["gpus"], max_gpus)
        options: Options = {"cpus-per-task": asked["cpus"], "time": math.ceil(asked["hours"] * 60)}
        if asked["memory_gb"]:
            options["mem"] = f"{int(asked['memory_gb'] * 1024)}M"
        if gpus:
            options["gres"] = f"{self.gres}:{gpus}"
        site = self.sbatch | (self.gpu_sbatch if gpus else self.cpu_sbatch)
        return {key.replace("_", "-"): value for key, value in site.items() if value is not False} | options


def load(path: Path | None, manifest: Manifest) -> Profile:
    def check(profile: Profile) -> Problems:
        for section in ("sbatch", "gpu_sbatch", "cpu_sbatch"):
            for key in getattr(profile, section):
                if key.replace("_", "-") in OURS:
                    yield (section, key), "this is set per step. Use 'limits', 'steps' or 'gres'."
                elif key.startswith("-"):
                    yield (section, key), "give the long name, without dashes in front."
        names = {step.name for stage in manifest.stages.values() for step in stage.steps}
        names |= {f"weights-{name}" for name in manifest.weights}
        yield from ((("steps", name), unknown("step", name, names)) for name in profile.steps if name not in names)

    return Profile.model_validate({}) if path is None else documents.read(path, Profile, "site profile", check)
