"""The paper's own campaigns, one after another, under `--keep results`. Each step only writes files of a real size."""

import collections
import json
from unittest import mock

import pytest

from hfpl_patch import Machine, Project, Selection
from hfpl_patch.campaign import local
from hfpl_patch.campaign.workload import Work
from hfpl_patch.pipeline.runs import runner
from hfpl_patch.pipeline.steps.script import Launch
from hfpl_patch.pipeline.steps.verify import file_name
from hfpl_patch.runtimes.local import LocalRuntime
from hfpl_patch.upstream.checkout import Checkout
from tests.sequences import lab

pytestmark = pytest.mark.slow
SIZES = {"number": 4, "file": 1_000_000, "masks": 4000}  # bytes; all else is large
# For two seeds and four choices of losses: SEAM 3, SIPE 4, MCTformer 3, Spatial-BCE 6 and PMM 4.
TRAININGS = 2 * 4 * (3 + 4 + 3 + 6 + 4)


def test_the_cams_then_all_of_voc_then_one_more_seed_train_nothing_twice(upstream, shared, tmp_path):
    project = Project(tmp_path, upstream)
    project.apply("all")
    code = {name: Checkout(upstream, project.workspace, name).identity() for name in upstream.repositories}
    started = collections.Counter()

    def write_outputs(launch, *_):
        work = launch.folder / "work"
        assert all(path.is_file() or len(list(path.iterdir())) >= 3 for path in launch.inputs.values())
        started[launch.step.name, bool(launch.step.batch), launch.folder.name] += 1
        for output in launch.step.outputs.values():
            ids = launch.dataset.splits[output.split]
            place = work / output.path
            for file in [place / file_name(output, name) for name in ids] if output.is_folder else [place]:
                file.parent.mkdir(parents=True, exist_ok=True)
                with file.open("wb") as opened:
                    opened.truncate(SIZES.get(output.kind, lab.LARGE))
        return {"backward_passes": int(bool(launch.step.batch))}

    def reproduce(table, seeds):
        """Returns the steps that were started."""
        before = started.copy()
        machine = Machine(runtime="local", gpus="none", check_disk=False)
        options = {"data": shared / "data/voc-6", "machine": machine, "keep": "results"}
        summary = project.reproduce(table, Selection(seeds=seeds, smoke=True), **options)
        assert (summary.unfinished, summary.failures) == ([], {})
        return started - before

    with (
        mock.patch.object(Launch, "run", write_outputs),
        mock.patch.object(runner, "score", return_value={}),
        mock.patch.object(LocalRuntime, "_survey", return_value={"versions": {}, "missing": []}),
        mock.patch.object(Checkout, "identity", lambda checkout: code[checkout.name]),
        mock.patch.object(local, "_start", lab.run_job),
        mock.patch.object(Work, "report", lab.report_nothing),
    ):
        reproduce("cam", 1)
        assert any(name == "make-cams" for name, _, _ in reproduce("voc", 1))
        reproduce("voc", 2)
        assert [reproduce(table, 1) for table in ("cam", "voc")] == [{}, {}]

    records = [json.loads(file.read_text()) for file in tmp_path.glob("steps/*/step.json")]
    in_runs = {step.folder for run in project.runs() for step in run.steps if step.backward_passes}
    assert sum(count for (_, trains, _), count in started.items() if trains) == len(in_runs) == TRAININGS
    assert any(record.get("made_again") for record in records)
    assert all(record["cleaned"] for record in records if record["name"].startswith("make-cams"))
