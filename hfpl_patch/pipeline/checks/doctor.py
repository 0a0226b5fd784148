"""Looks at all that a run needs. It fetches, builds and copies nothing, and says what `run` would."""

import contextlib
import dataclasses
import os
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from hfpl_patch.core.errors import UserError, raise_all
from hfpl_patch.core.hardware import require_system_for
from hfpl_patch.core.stored import Record
from hfpl_patch.core.workspace import Workspace
from hfpl_patch.datasets import coco, loading, selection, voc
from hfpl_patch.datasets.catalogue import COCO, VOC, kind_of
from hfpl_patch.datasets.custom import copying
from hfpl_patch.datasets.custom.survey import Survey
from hfpl_patch.datasets.dataset import files_in
from hfpl_patch.manifest import Manifest
from hfpl_patch.patching.git import GitError, run_git
from hfpl_patch.pipeline.checks import environments, placement, preflight, weight_files
from hfpl_patch.pipeline.checks.placement import Setup
from hfpl_patch.pipeline.checks.weight_sources import source_of
from hfpl_patch.pipeline.events import Event, Note
from hfpl_patch.pipeline.machine import Machine
from hfpl_patch.pipeline.planning import capacity, disk
from hfpl_patch.pipeline.planning.plan import Plan, make_plan
from hfpl_patch.pipeline.planning.settings import Request
from hfpl_patch.upstream import packaged
from hfpl_patch.upstream.checkout import Checkout

Status = Literal["ok", "to do", "problem"]


class Finding(Record):
    about: str
    status: Status  # "to do" is for `run` to do by itself
    text: str


@dataclass
class Examination:
    manifest: Manifest
    workspace: Workspace
    request: Request
    findings: list[Finding] = field(default_factory=list)

    def look(self, data: loading.Given, machine: Machine) -> list[Finding]:
        source: loading.Data = None
        with self._about("workspace"):
            require_system_for(machine.runtime)
            self.workspace.require_writable()
            self._add("workspace", "ok", str(self.workspace.root))
        with self._about("data"):
            source = loading.opened(self.request.dataset, data, cache=None)
        found = placement.here(machine, self.workspace, self._hear, smoke=self.request.smoke)
        plan = make_plan(self.manifest, self.request, found.device, loading.outline_of(source))
        self._code(plan)
        self._runtime(plan, found)
        self._weights(plan)
        with self._about("data"):
            if source or plan.pipeline.lists:
                self._data(plan, source)
        if any(finding.status != "ok" for finding in self.findings):
            self._disk(plan)
            self._steps(plan, found)
            return self.findings
        with self._about("run"):  # with nothing left to fetch or build, the run's own checks can start torch too
            given = {self.request.dataset: source}
            (runner,) = preflight.check(
                self.manifest, self.workspace, [plan], data=given, setup=found, on_event=self._hear
            )
            todo = runner.survey(plan.steps)
            self._add("disk", "ok", f"{disk.free_gb(self.workspace):.0f} GB free, which is enough")
            self._steps(dataclasses.replace(plan, steps=[s for s in plan.steps if s.name in todo]), found)
        return self.findings

    def _add(self, about: str, status: Status, text: str) -> None:
        self.findings.append(Finding(about=about, status=status, text=text))

    def _hear(self, event: Event) -> None:
        if isinstance(event, Note):
            self._add("note", "ok", event.text)

    @contextlib.contextmanager
    def _about(self, about: str) -> Iterator[None]:
        try:
            yield
        except UserError as error:
            for problem in error.problems:
                self._add(about, "problem", problem)

    def _code(self, plan: Plan) -> None:
        for name in self.manifest.repositories_of(plan.pipeline):
            checkout = Checkout(self.manifest, self.workspace, name)
            with self._about("code"):
                state, url = checkout.status(), checkout.repository.url
                if state == "not fetched" and not url.startswith(packaged.SCHEME):
                    try:
                        run_git(Path(os.sep), "ls-remote", "--", url, "HEAD")
                    except GitError as error:
                        raise UserError(f"cannot reach {url}. Check the network. git said: {error}") from error
                if state == "applied":
                    self._add("code", "ok", f"{name} is patched")
                else:
                    self._add("code", "to do", f"fetch and patch {name} ({state})")

    def _runtime(self, plan: Plan, found: Setup) -> None:
        names = self.manifest.repositories_of(plan.pipeline)
        with self._about("runtime"):
            if found.runtime.is_ready(environments.common_modules(self.manifest, names)):
                self._add("runtime", "ok", f"{found.runtime.name} is ready")
            else:
                self._add("runtime", "to do", f"build the image for {found.runtime.name}: a download of about 3 GB")
            for name, runtime in environments.with_own_packages(self.manifest, names, found.runtime).items():
                if not runtime.is_ready(self.manifest.repositories[name].modules):
                    self._add("runtime", "to do", f"add the packages of {name} to the image")
        for problem in found.problems:
            self._add("GPUs", "problem", problem)
        if not found.problems:
            self._add("GPUs", "ok", ", ".join(found.gpu_names or found.gpus) or "none; the steps run on the CPU")

    def _weights(self, plan: Plan) -> None:
        for name in filter(None, (step.given_weights for step in plan.steps)):
            with self._about("weights"):
                source = source_of(self.workspace, name, self.manifest.weights[name], plan.request.weights.get(name))
                if source.is_fetched_by_runs and source.locate() is None:
                    self._add("weights", "to do", f"download {source.address}")
                else:
                    self._add("weights", "ok", str(weight_files.find(source).path))

    def _data(self, plan: Plan, source: loading.Data) -> None:
        if isinstance(source, Survey):
            source.raise_problems()
            self._add("data", "ok", f"{source.outline.photos} training photos of {len(source.class_names) - 1} classes")
            if not copying.folder_of(source, self.workspace.data).exists():
                self._add("data", "to do", "copy the photos into the workspace; `data check custom` tries each")
            return
        name, lists = self.request.dataset, self.manifest.lists_of(plan.pipeline)
        assert lists is not None
        folder = source or loading.downloaded(self.workspace, name)
        if name == COCO.name:
            coco.annotation_files(folder)
            if not any(self.workspace.data.glob(f"{name}-*/index.json")):
                self._add("data", "to do", f"draw the masks, and look for each photo, as `data check {name}` does")
            self._add("data", "ok", f"{folder} has the annotations")
        elif lists.repository and not (self.workspace.repos / lists.repository).exists():
            count, extents = len(files_in(voc.find_root(folder) / "JPEGImages")), kind_of(name).extents
            needed = extents["train_aug"].photos + extents["val"].photos
            if lists.archives and not self.request.smoke and count < needed:
                raise UserError(f"{folder} has {count} photos, and a real run on {VOC.title} needs {needed}.")
            self._add("data", "to do", f"hold the {count} photos against the lists of {lists.repository}")
        else:
            whole = loading.whole(self.workspace, name, lists, folder, smoke=self.request.smoke)
            if not self.request.smoke:
                selection.require_complete(whole)
            self._add("data", "ok", f"{len(whole.splits['train_aug'])} training images are listed")

    def _disk(self, plan: Plan) -> None:
        lists, needed = self.manifest.lists_of(plan.pipeline), float(plan.pipeline.disk_gb)
        if lists is None or lists.archives:  # else the size of its dataset is not known yet
            needed = sum(size.total for size in disk.estimate(plan, dataset=None).values())
        with self._about("disk"):
            raise_all(disk.lack_of_space(self.workspace, 0 if self.request.smoke else needed, "run"))
            self._add("disk", "ok", f"{disk.free_gb(self.workspace):.0f} GB free")

    def _steps(self, plan: Plan, found: Setup) -> None:
        """The plan's steps, and whether they fit the cards."""
        for step in plan.steps:
            gpus = len(found.gpus[: step.max_gpus])
            for problem in (problems := capacity.too_large(step, found.card_gb, gpus=gpus)):
                self._add("GPU memory", "problem", problem)
            if not problems and capacity.must_recompute(step, found.card_gb, gpus=gpus):
                self._add("GPU memory", "ok", f"{step.name} will recompute activations to fit, with the same result")
        self._add(
            "steps", "to do" if plan.steps else "ok", ", ".join(step.name for step in plan.steps) or "all finished"
        )
