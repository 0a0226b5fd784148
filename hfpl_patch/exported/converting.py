"""Turns a run's final network into an ONNX file, in the runtime where it was trained, and tests that file."""

import tempfile
from pathlib import Path

import numpy as np

from hfpl_patch.core.errors import UserError
from hfpl_patch.datasets.dataset import Dataset
from hfpl_patch.exported.folder import NETWORK
from hfpl_patch.exported.session import Session
from hfpl_patch.manifest.model import Step
from hfpl_patch.pipeline.planning.plan import PlannedStep
from hfpl_patch.pipeline.steps import diagnosis, jobs
from hfpl_patch.runtimes.base import Runtime, Sink
from hfpl_patch.upstream.checkout import Checkout

TOLERANCE = 1e-3  # of the largest logit
NO_DATA = Dataset(class_names=(), images=Path(), masks=Path(), splits={}, labels={})


def convert(
    spec: Step, checkpoint: Path, classes: int, folder: Path, *, checkout: Checkout, runtime: Runtime, sink: Sink
) -> float:
    """Write the network into `folder`. Returns by how much of their largest its logits differ from the original's."""
    assert spec.export is not None
    if packages := checkout.repository.packages:
        runtime = runtime.with_packages(tuple(packages))
    runtime.prepare(checkout.repository.modules, sink)
    step = PlannedStep(
        spec=Step(name="export", repository=spec.repository),
        seed=0,
        arguments=["-m", "hfpl_patch.adapters.onnx_file", spec.export.network, "final.pth", str(classes)],
        hooks={"arguments": spec.export.arguments},
    )
    with tempfile.TemporaryDirectory(dir=folder) as name:
        scratch = Path(name).resolve()
        job = jobs.make_job(step, scratch, checkout, NO_DATA, inputs={"final.pth": checkpoint}, gpus=[])
        try:
            jobs.run(job, runtime, lambda _: None)
        except UserError as error:
            message = diagnosis.explain(step, scratch, error, was_recomputing=False)
            raise UserError(message.partition("\nLog: ")[0]) from error
        difference = _difference(job.cwd, classes)
        (job.cwd / NETWORK).rename(folder / NETWORK)
    return difference


def _difference(work: Path, classes: int) -> float:
    session, differences = Session(work / NETWORK), []
    with np.load(work / "probes.npz") as probes:
        for number in range(len(probes) // 2):
            photo, expected = probes[f"photo{number}"][0], probes[f"logits{number}"][0]
            found = session.logits(photo.transpose(1, 2, 0))
            if not found.shape == expected.shape == (classes, *photo.shape[1:]):
                raise UserError(f"the network must return {classes} maps at the photo's size, but gave {found.shape}.")
            differences.append(np.abs(found - expected).max() / max(np.abs(expected).max(), 1e-6))
    if not np.max(differences) <= TOLERANCE:
        raise UserError(
            f"the ONNX file's logits differ from the network's by {np.max(differences):.1%}, so it was not kept. "
            "The network must not depend on the photo's size in Python's own numbers or branches."
        )
    return float(np.max(differences))
