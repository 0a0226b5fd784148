"""Starts one step's process in its folder, and keeps its log."""

import json
import os
from pathlib import Path

from ..assets.dataset import Dataset
from ..errors import UserError
from ..runtimes.base import Job, Runtime, Sink
from ..upstream.checkout import Checkout
from . import store, workdir
from .plan import PlannedStep
from .verify import REPORT

LOG = "log.txt"


def make_job(
    step: PlannedStep, folder: Path, checkout: Checkout, dataset: Dataset, inputs: dict[str, Path], gpus: list[str]
) -> Job:
    """Lays out the working directory. `inputs` are by the path at which the step finds them."""
    numbers = {path: inputs[path].read_text() for path, s in step.inputs.items() if s.output.kind == "number"}
    # An input may itself be a link to the user's weight file.
    links = {"repo": checkout.path, **{path: inputs[path].resolve() for path in inputs if path not in numbers}}
    python_path = ["repo/hfpl/compat/site", *(f"repo/{p}" for p in checkout.repository.python_path), "repo", "tools"]
    environment = {
        "PYTHONPATH": os.pathsep.join(python_path),
        "PYTHONUNBUFFERED": "1",
        "PYTHONDONTWRITEBYTECODE": "1",
        "PYTHONHASHSEED": "0",
        "TORCH_HOME": "torch",
        "HFPL_SETTINGS": json.dumps(step.hooks),
        "HFPL_SEED": str(step.seed),
        "HFPL_GPUS": str(len(gpus)),
        "HFPL_REPORT": REPORT,
        **{name: os.environ[name] for name in ["OMP_NUM_THREADS"] if name in os.environ},
    }
    readable = workdir.lay_out(folder / "work", step, dataset, links)
    return Job([numbers.get(a, a) for a in step.arguments], folder / "work", environment, folder, readable, gpus)


def run(job: Job, runtime: Runtime, sink: Sink) -> None:
    with (job.writable / LOG).open("wb", buffering=0) as file, store.running(job.writable, runtime.name):

        def tee(chunk: bytes) -> None:
            file.write(chunk)
            sink(chunk)

        status = runtime.run(job, tee)
    if status != 0:
        killed = ": it was killed, most often for lack of memory" if status in (137, -9) else ""
        raise UserError(f"exit status {status}{killed}.")
