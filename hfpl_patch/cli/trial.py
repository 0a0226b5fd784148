"""How `run` and `reproduce` print a trial."""

from pathlib import Path

import psutil
import typer

from hfpl_patch.cli.common import print_table
from hfpl_patch.pipeline.records.facts import Projection

NOTABLE_GROWTH = 0.5  # GB


def print_projections(title: str, projections: list[Projection]) -> None:
    rows = [
        (
            step.step,
            step.gpus,
            _memory(step),
            f"{step.seconds:.0f}",
            f"{step.hours:.2f}",
            f"{step.disk_gb:.1f}",
            _host_memory(step),
        )
        for step in projections
    ]
    total = (
        "total",
        "",
        "",
        f"{sum(step.seconds for step in projections):.0f}",
        f"{sum(step.hours for step in projections):.2f}",
        f"{sum(step.disk_gb for step in projections):.1f}",
        "",
    )
    print(f"\nTrial of {title}")
    header = ("STEP", "GPUS", "PEAK GPU MEMORY (GB)", "TRIAL SECONDS", "PROJECTED HOURS", "PROJECTED DISK (GB)")
    print_table((*header, "HOST MEMORY (GB)"), [*rows, total])
    available = psutil.virtual_memory().total / 2**30
    for step in (step for step in projections if (step.host_memory_gb or 0) > available):
        print(
            f"Warning: if {step.step} goes on growing as in the trial, it needs {step.host_memory_gb:.0f} GB of host "
            f"memory, and this machine has {available:.0f}. If cuDNN's plans are the cause, "
            "--env TORCH_CUDNN_V8_API_LRU_CACHE_LIMIT=1000 bounds them."
        )


def _host_memory(step: Projection) -> str:
    now, later = step.peak_host_memory_gb, step.host_memory_gb
    if now is None or later is None:
        return "-"
    return f"{now:.1f}, growing to {later:.1f}" if later >= now + NOTABLE_GROWTH else f"{now:.1f}"


def _memory(step: Projection) -> str:
    if step.peak_gpu_memory_gb is None:
        return "-"
    if step.recomputed:
        return f"{step.peak_gpu_memory_gb:.1f}, recomputing"
    return f"{step.peak_gpu_memory_gb:.1f}"


def check_profile_option(path: Path | None, trial: bool) -> None:
    """Refuse a --write-profile that would fail after the trial."""
    from hfpl_patch.campaign.slurm.trial_profile import refuse_existing

    if path and not trial:
        raise typer.BadParameter("it writes what a trial measures, so add --trial", param_hint="--write-profile")
    if path:
        refuse_existing(path)
