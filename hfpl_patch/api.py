"""The Python API: all that the command line does to plan, run and report. docs/scores.md shows it in use.

Methods import what they need when they are called, so that a dry run stays quick.
"""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from hfpl_patch.campaign.executors import Executor, LocalExecutor
from hfpl_patch.core.errors import UserError, some, unknown
from hfpl_patch.core.workspace import Workspace
from hfpl_patch.datasets.catalogue import CUSTOM, DEFAULT
from hfpl_patch.datasets.data_folder import DataFolder
from hfpl_patch.manifest import Manifest, load
from hfpl_patch.pipeline.events import Listener, Note, ignore
from hfpl_patch.pipeline.machine import Machine
from hfpl_patch.pipeline.planning import table_runs
from hfpl_patch.pipeline.planning.plan import Plan, make_plan
from hfpl_patch.pipeline.planning.settings import Request
from hfpl_patch.pipeline.planning.table_runs import Selection
from hfpl_patch.pipeline.records import run_records, store
from hfpl_patch.pipeline.records.facts import Projection, Run

if TYPE_CHECKING:
    from hfpl_patch.campaign.reproduction import Reproduction
    from hfpl_patch.campaign.summary import Summary
    from hfpl_patch.pipeline.checks.doctor import Finding
    from hfpl_patch.pipeline.runs.runner import Runner

PathLike = str | os.PathLike[str]
DEFAULT_MACHINE, DEFAULT_EXECUTOR, WHOLE_TABLE = Machine(), LocalExecutor(), Selection()


@dataclass(frozen=True)
class Readiness:
    """What the checks found, when nothing stands in a run's way."""

    plan: Plan
    gpus: list[str]
    images: dict[str, int]  # by split
    recomputing: list[str]  # the steps that will recompute their activations to fit the cards


class Project:
    """A workspace, and the baselines that can run in it.

    Args:
        workspace: The folder for checkouts and results. Default: $HFPL_WORKSPACE, or the user's data folder.
        manifest: A file of own baselines, which adds to the bundled ones. Default: $HFPL_MANIFEST.

    All that the caller can mend raises UserError, whose text names the cause and the cure.
    """

    def __init__(
        self, workspace: PathLike | Workspace | None = None, manifest: PathLike | Manifest | None = None
    ) -> None:
        if not isinstance(workspace, Workspace):
            workspace = Workspace.at(_path(workspace or os.environ.get("HFPL_WORKSPACE")))
        if not isinstance(manifest, Manifest):
            own = _path(manifest or os.environ.get("HFPL_MANIFEST"))
            manifest = load(own, load()) if own else load()
        self.workspace, self.manifest = workspace, manifest

    def apply(self, target: str) -> dict[str, bool]:
        """Fetch and patch a baseline, a repository or "all". Returns for each repository whether it changed."""
        from hfpl_patch.upstream.apply import apply
        from hfpl_patch.upstream.checkout import Checkout

        self.workspace.require_writable()
        return apply([Checkout(self.manifest, self.workspace, name) for name in self.manifest.select(target)])

    def plan(self, request: Request, machine: Machine = DEFAULT_MACHINE, *, data: PathLike | None = None) -> Plan:
        """Work out a run's steps and settings. Needs no network or Docker, and writes nothing.

        Only a custom dataset is read, for its classes and its size. Without `data`, those are taken to be VOC's.
        """
        request, outline = self._settled(request, data, ignore), None
        if data and request.dataset == CUSTOM.name:
            from hfpl_patch.datasets import loading

            outline = loading.outline_of(loading.opened(request.dataset, _data(data), cache=None))
        device = "cpu" if self._suited(machine, [request]).gpus == "none" else "cuda"
        return make_plan(self.manifest, request, device, outline)

    def check(
        self,
        request: Request,
        *,
        data: PathLike | None = None,
        machine: Machine = DEFAULT_MACHINE,
        on_event: Listener = ignore,
    ) -> Readiness:
        """Do all that `run` does before its first step. Raises one error that lists every problem."""
        plan, runner = self._prepare(request, _data(data), machine, on_event)
        return Readiness(
            plan=plan,
            gpus=runner.gpus,
            images={split: len(ids) for split, ids in runner.dataset.splits.items()},
            recomputing=[step.name for step in plan.steps if runner.recomputes(step)],
        )

    def doctor(
        self, request: Request, *, data: PathLike | None = None, machine: Machine = DEFAULT_MACHINE
    ) -> list[Finding]:
        """Say what is ready for a run, what stands in its way, and what it would do first. Builds nothing."""
        from hfpl_patch.pipeline.checks.doctor import Examination

        examination = Examination(self.manifest, self.workspace, self._settled(request, data, ignore))
        return examination.look(_data(data), self._suited(machine, [request]))

    def run(
        self,
        request: Request,
        *,
        data: PathLike | None = None,
        machine: Machine = DEFAULT_MACHINE,
        export_test: PathLike | None = None,
        on_event: Listener = ignore,
    ) -> Run:
        """Run a baseline's unfinished steps, verify their outputs, score them, and return the run's record.

        Args:
            request: What to compute.
            data: The dataset's folder, which is only read. Default: the downloaded one.
            machine: Where the steps run.
            export_test: Predict the test split instead, and pack it into this file for the evaluation server.
            on_event: Called with each event of `hfpl_patch.events`.
        """
        from hfpl_patch.pipeline.runs.loop import execute
        from hfpl_patch.pipeline.runs.server_archive import write_archive

        archive = _path(export_test)
        if archive and (request.until or request.split != "val"):
            raise UserError("export_test needs the last step and predicts the test split. Leave out until and split.")
        if archive:
            request = dataclasses.replace(request, test=True)
        plan, runner = self._prepare(request, _data(data), machine, on_event)
        run = execute(plan, runner, on_event)
        if archive:
            write_archive(run.output("predictions"), runner.dataset.splits["eval"], archive)
        return run

    def preview(
        self,
        table: str,
        selection: Selection = WHOLE_TABLE,
        *,
        data: PathLike | Mapping[str, PathLike | None] | None = None,
        machine: Machine = DEFAULT_MACHINE,
        executor: Executor = DEFAULT_EXECUTOR,
        keep: str = "auto",
        on_event: Listener = ignore,
    ) -> Summary:
        """Say which runs and steps `reproduce` would do, what they lack, and how much disk and time they take.

        Of `data`, only a custom dataset is read.
        """
        from hfpl_patch.datasets.loading import opened

        selection = self._with_backbone(table, selection, data, on_event)
        reproduction = self._reproduction(
            table, selection, machine=machine, executor=executor, keep=keep, on_event=on_event
        )
        used = {entry.request.dataset for entry in reproduction.entries}
        folders = dict(data) if isinstance(data, Mapping) else {DEFAULT.name: data}
        if len(used) == 1 or CUSTOM.name in used:  # as in `reproduce`, the unnamed folder then serves it
            (only,) = used & {CUSTOM.name} or used
            folders[only] = folders.get(only) or folders.get(DEFAULT.name)
        own = folders.get(CUSTOM.name) if CUSTOM.name in used else None
        read = {CUSTOM.name: opened(CUSTOM.name, _data(own), cache=None)} if own else {}
        return reproduction.preview(read, given=[name for name, folder in folders.items() if folder])

    def reproduce(
        self,
        table: str,
        selection: Selection = WHOLE_TABLE,
        *,
        data: PathLike | Mapping[str, PathLike | None] | None = None,
        machine: Machine = DEFAULT_MACHINE,
        executor: Executor = DEFAULT_EXECUTOR,
        keep: str = "auto",
        on_event: Listener = ignore,
    ) -> Summary:
        """Do the runs of a table, each shared step once, and write the report.

        A step that fails stops only the runs that need it, and raises nothing: see the summary's `failures`.
        `data` is a folder or, for a table with several datasets, a folder for each by its name. `keep` is "all",
        "results" (intermediates are freed after their last reader), or "auto" (all, if that fits).
        """
        from hfpl_patch.datasets.loading import folders_for, opened

        selection = self._with_backbone(table, selection, data, on_event, may_fetch=True)
        reproduction = self._reproduction(
            table, selection, machine=machine, executor=executor, keep=keep, on_event=on_event
        )
        given = {name: _data(folder) for name, folder in data.items()} if isinstance(data, Mapping) else _data(data)
        folders = folders_for({entry.request.dataset for entry in reproduction.entries}, given, self.workspace)
        self.workspace.require_writable()
        self._stop_orphans(on_event)
        sources = {name: opened(name, folder, self.workspace.data) for name, folder in folders.items()}
        return reproduction.run(sources, write_report=self.report)

    def write_profile(self, path: PathLike, projections: Iterable[Projection], base: PathLike | None = None) -> None:
        """Write a new site profile with the hours that trials have projected, on top of the profile `base`."""
        from hfpl_patch.campaign.slurm import profile, trial_profile

        trial_profile.refuse_existing(Path(path))
        trial_profile.write(Path(path), projections, base=profile.load(_path(base), self.manifest))

    def runs(self) -> list[Run]:
        """The workspace's runs, finished or not, in the order of their names. The demo's come last."""
        return run_records.read_all(self.workspace.runs) + run_records.read_all(self.workspace.demo.runs)

    def find_run(self, name: str) -> Run:
        """The run of that name, or whose name starts so. "latest" is the one whose record was written last."""
        runs = self.runs()
        if not runs:
            raise UserError(f"{self.workspace.root} has no runs. Is it the right --workspace?")
        if name == "latest":
            return max(runs, key=lambda run: run.saved)
        found = [run for run in runs if run.name == name] or [run for run in runs if run.name.startswith(name)]
        if len(found) > 1:
            raise UserError(f"'{name}' could be {some([run.name for run in found])}. Give the whole name.")
        if not found:
            raise UserError(unknown("run", name, ["latest", *(run.name for run in runs)]))
        return found[0]

    def export(
        self,
        run: Run | str,
        folder: PathLike,
        *,
        formats: str | Sequence[str] = (),
        machine: Machine = DEFAULT_MACHINE,
        on_event: Listener = ignore,
    ) -> Path:
        """Write a run's pseudo-labels, networks and card into a new folder, with which `predict` works anywhere.

        `formats` are any of "coco", "yolo" and "voc". Each gets a subfolder with the pseudo-labels and their photos.
        """
        from hfpl_patch.exported.exporting import export

        destination = Path(folder).expanduser().absolute()
        found = self.find_run(run) if isinstance(run, str) else run
        export(found, destination, manifest=self.manifest, machine=machine, on_event=on_event, formats=formats)
        return destination

    def shell(
        self,
        run: Run | str,
        step: str,
        command: Sequence[str] = (),
        *,
        data: PathLike | None = None,
        machine: Machine = DEFAULT_MACHINE,
        keep: bool = False,
        on_event: Listener = ignore,
    ) -> int:
        """Run `command`, or else bash, in a scratch copy of a run's step, and return its exit status.

        There, `./step.sh` runs the step. The data and the runtime are the run's, unless they are given.
        """
        from hfpl_patch.pipeline.checks.debugging import shell_of

        self.workspace.require_writable()
        found = self.find_run(run) if isinstance(run, str) else run
        if found.baseline in self.manifest.baselines and machine.runtime == "auto":
            machine = dataclasses.replace(self._suited(machine, [found.request]), runtime="auto")
        shell = shell_of(self.manifest, found, step, data=_data(data), machine=machine, on_event=on_event)
        return shell.open(command, keep)

    def states(self, runs: list[Run]) -> dict[str, str]:
        """Where each run stands, by its name: "finished", "running train-cam", "failed at predict" and so on."""
        from hfpl_patch.campaign import progress

        in_campaigns = progress.run_states(progress.of_all(self.workspace))
        waiting = {run.name: in_campaigns[run.name] for run in runs if run.name in in_campaigns and not run.is_finished}
        return {run.name: waiting.get(run.name) or run_records.state(run, run.workspace) for run in runs}

    def report(self, output: PathLike | None = None) -> Path:
        """Write the results, beside the paper's, into a folder. Returns the path of the page."""
        from hfpl_patch.report import groups, page

        if output is None:
            self.workspace.require_writable()
        runs = self.runs()
        found = groups.arrange(runs, self.states(runs), self.manifest)
        return page.write(found, _path(output) or self.workspace.report)

    def _prepare(
        self, request: Request, data: Path | DataFolder | None, machine: Machine, on_event: Listener
    ) -> tuple[Plan, Runner]:
        from hfpl_patch.datasets import loading
        from hfpl_patch.pipeline.checks import placement, preflight

        self.workspace.require_writable()
        self._stop_orphans(on_event)
        found = placement.here(self._suited(machine, [request]), self.workspace, on_event, smoke=request.smoke)
        source = loading.opened(request.dataset, data, self.workspace.data)
        request = self._settled(request, data, on_event, may_fetch=True)
        plan = make_plan(self.manifest, request, found.device, loading.outline_of(source))
        (runner,) = preflight.check(
            self.manifest, self.workspace, [plan], data={request.dataset: source}, setup=found, on_event=on_event
        )
        return plan, runner

    def _reproduction(
        self, table: str, selection: Selection, *, machine: Machine, executor: Executor, keep: str, on_event: Listener
    ) -> Reproduction:
        from hfpl_patch.campaign.reproduction import Reproduction

        entries = table_runs.entries(self.manifest, table, selection)
        return Reproduction(
            manifest=self.manifest,
            workspace=self.workspace,
            table=table,
            entries=entries,
            machine=self._suited(machine, [entry.request for entry in entries]),
            executor=executor,
            keep=keep,
            on_event=on_event,
        )

    def _settled(self, request: Request, data: PathLike | None, on_event: Listener, may_fetch: bool = False) -> Request:
        if not self.manifest.pipeline(request.baseline, request.dataset, request.backbone).falls_back_to:
            return request
        from hfpl_patch.pipeline.checks import backbones

        return backbones.settled(self.manifest, self.workspace, request, data, on_event, may_fetch)

    def _with_backbone(
        self,
        table: str,
        selection: Selection,
        data: PathLike | Mapping[str, PathLike | None] | None,
        on_event: Listener,
        may_fetch: bool = False,
    ) -> Selection:
        """Give a baseline's own table the backbone that its first run would get from `run`."""
        if table in self.manifest.tables or selection.only.get("backbone"):
            return selection
        folder = (data.get(CUSTOM.name) or data.get(DEFAULT.name)) if isinstance(data, Mapping) else data
        plain = dataclasses.replace(selection, weights={}, sweeps={})
        first = table_runs.entries(self.manifest, table, plain)[0].request
        overrides = first.overrides | {key: values[0] for key, values in selection.sweeps.items() if values}
        asked = dataclasses.replace(first, backbone=None, overrides=overrides, weights=selection.weights)
        backbone = self._settled(asked, folder, on_event, may_fetch).backbone
        return (
            dataclasses.replace(selection, only={**selection.only, "backbone": [backbone]}) if backbone else selection
        )

    def _suited(self, machine: Machine, requests: list[Request]) -> Machine:
        return machine.suited_to([self.manifest.pipeline(r.baseline, r.dataset, r.backbone) for r in requests])

    def _stop_orphans(self, on_event: Listener) -> None:
        for message in store.stop_orphans(self.workspace):
            on_event(Note(message))


def _path(given: PathLike | None) -> Path | None:
    return Path(given).expanduser() if given else None


def _data(given: PathLike | None) -> Path | DataFolder | None:
    return given if isinstance(given, DataFolder) else _path(given)
