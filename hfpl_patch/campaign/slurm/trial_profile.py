"""Writes what trials have measured as a site profile."""

import math
from collections.abc import Iterable
from pathlib import Path

import yaml

from hfpl_patch.campaign.slurm.profile import Amounts, Profile
from hfpl_patch.core.errors import UserError
from hfpl_patch.core.files import write_atomic
from hfpl_patch.manifest.model import Resources
from hfpl_patch.pipeline.records.facts import Projection

MARGIN = 1.5  # on the projected hours: a job that runs out of time starts again
LEAST_HOURS = 0.5
USUAL_MEMORY_GB = Resources.model_validate({}).memory_gb
HEADER = f"# Each step asks for {MARGIN:g} times the hours that `hfpl-patch --trial` projected.\n"


def refuse_existing(path: Path) -> None:
    """Checked before the trial starts, as the file may be the site's own, with its comments."""
    if path.exists():
        raise UserError(f"{path} exists. Give --write-profile a new name, or delete the file.")


def write(path: Path, projections: Iterable[Projection], base: Profile) -> None:
    """Write `base` with the projected hours. Of steps that share a name, the longest counts.

    A step asks for more host memory only if its projection exceeds the usual request.
    """
    longest: dict[str, Projection] = {}
    projections = sorted(projections, key=lambda projection: projection.hours)
    for projection in projections:
        longest[projection.step] = projection
    steps, notes = dict(base.steps), []
    for name, projection in sorted(longest.items()):
        measured: dict[str, float] = {"hours": max(math.ceil(MARGIN * projection.hours * 10) / 10, LEAST_HOURS)}
        if projection.gpus:  # the hours hold for this count only
            measured["gpus"] = projection.gpus
        asked = steps.get(name, Amounts.model_validate({}))
        host_gb = math.ceil(MARGIN * max(other.host_memory_gb or 0 for other in projections if other.step == name))
        if asked.memory_gb != 0 and host_gb > (asked.memory_gb or USUAL_MEMORY_GB):
            measured["memory_gb"] = host_gb
        steps[name] = asked.model_copy(update=measured)
        memory = f"{projection.peak_gpu_memory_gb:.1f} GB of GPU memory, " if projection.peak_gpu_memory_gb else ""
        notes.append(f"#   {name}: {memory}{projection.hours:.2f} hours, {projection.disk_gb:.1f} GB of disk\n")
    content = base.model_copy(update={"steps": steps}).model_dump(exclude_defaults=True)
    text = yaml.safe_dump({"version": base.version, **content}, sort_keys=False, default_flow_style=None)
    write_atomic(path, "".join([HEADER, *notes, text]).encode())
