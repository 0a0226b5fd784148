"""The calls of earlier releases that today's code has dropped or changed, in terms of today's.

Each class stands for the old module that its decorator names. Nothing else in this project may use them.
"""

import contextlib
import dataclasses
import math
import re
import time
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from hfpl_patch.campaign import budget, finished, outcomes, step_graph, summary, workload
from hfpl_patch.campaign.slurm import cluster, submission
from hfpl_patch.cli import common, display
from hfpl_patch.core import files, hardware, limits
from hfpl_patch.core.errors import UserError
from hfpl_patch.core.workspace import Workspace
from hfpl_patch.datasets import catalogue, classes, coco, dataset, voc
from hfpl_patch.datasets.custom import copying, survey
from hfpl_patch.exported import session
from hfpl_patch.patching.git import tree_blobs
from hfpl_patch.pipeline import events
from hfpl_patch.pipeline.checks import placement
from hfpl_patch.pipeline.following import monitor
from hfpl_patch.pipeline.machine import Machine
from hfpl_patch.pipeline.planning import disk, plan, settings
from hfpl_patch.pipeline.records import facts, run_records, store, written
from hfpl_patch.pipeline.records.history import History
from hfpl_patch.pipeline.runs import describing, loop
from hfpl_patch.pipeline.space import freeing
from hfpl_patch.readers import step_files

BY_MODULE: dict[str, type] = {}


def stands_for(module: str) -> Callable[[type], type]:
    return lambda names: BY_MODULE.setdefault(module, names)


def also_made_by(make: Callable[..., Any], today: type) -> type:
    """A class that passes for `today`, and whose instances come from `make`."""

    class Passing(type(today)):  # type: ignore[misc]
        def __call__(cls, *arguments: Any, **keywords: Any) -> Any:
            return make(*arguments, **keywords) if cls is made else super().__call__(*arguments, **keywords)

        def __instancecheck__(cls, value: object) -> bool:
            return isinstance(value, today) if cls is made else super().__instancecheck__(value)

    made: type = Passing(today.__name__, (today,), {"__module__": today.__module__})
    return made


class AlsoDictionary(dict[str, Any]):
    """A record that is also its JSON, as which release 0.1 returned it."""

    def __init__(self, record: Any) -> None:
        super().__init__(record.to_json())
        self._record = record

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") and name != "__pydantic_decorators__":  # by which pydantic 2.11 knows its models
            raise AttributeError(name)
        return getattr(self._record, name)

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        return type(self._record)


def _as_run(run: Any) -> facts.Run:
    return facts.Run.model_validate(dict.copy(run)) if issubclass(type(run), dict) else run


@stands_for("assets.catalogue")
class Catalogue:
    @dataclasses.dataclass(frozen=True, kw_only=True)
    class Source:
        folder: Path
        lists: dict[str, Path]
        labels: Path | None
        cache: Path
        limit: int | None

    @dataclasses.dataclass(frozen=True)
    class DatasetKind:
        name: str
        title: str
        class_names: tuple[str, ...]
        load: Callable[[Any], dataset.Dataset]
        extents: dict[str, catalogue.Extent]

        classes, outline = catalogue.DatasetKind.classes, catalogue.DatasetKind.outline


def _load(kind: catalogue.DatasetKind, source: Any) -> dataset.Dataset:
    if kind is catalogue.CUSTOM:
        return copying.checked_copy(survey.survey(source.folder, source.cache), source.cache)
    if kind is catalogue.COCO:
        return coco.load(source.folder, source.lists, source.cache, source.limit)
    return voc.load(source.folder, source.lists, source.labels)


catalogue.DatasetKind.load = _load  # type: ignore[attr-defined]


def _dataset(*arguments: Any, **keywords: Any) -> dataset.Dataset:
    """Release 0.1 took the number of classes where their names now stand."""

    def names(count: int) -> tuple[str, ...]:
        published = (kind.class_names for kind in catalogue.PUBLISHED if kind.classes == count)
        return next(published, tuple(classes.numbered(count - 1)))

    if "classes" in keywords:
        keywords["class_names"] = names(keywords.pop("classes"))
    elif arguments and isinstance(arguments[0], int):
        arguments = (names(arguments[0]), *arguments[1:])
    return dataset.Dataset(*arguments, **keywords)


@stands_for("assets.dataset")
class Datasets:
    CLASSES = {kind.name: kind.classes for kind in catalogue.PUBLISHED}
    Dataset = also_made_by(_dataset, dataset.Dataset)


def _node(
    step: plan.PlannedStep,
    reads: Any = None,
    resources: Any = None,
    disk: Any = None,
    runs: list[int] | None = None,
    *,
    inputs: list[str] | None = None,
    disk_gb: float | None = None,
) -> step_graph.Node:
    """Release 0.1 had the keys of the inputs, and one figure for the disk."""
    reads, disk = (reads if inputs is None else inputs), (disk if disk_gb is None else disk_gb)
    if isinstance(reads, list):
        reads = {key: {source.name for source in step.inputs.values()} for key in reads}
    if isinstance(disk, int | float):
        disk = _StepDisk(dict.fromkeys(step.outputs, 0.0), scratch=disk)
    return step_graph.Node(step, reads, resources, disk, runs or [])


_StepDisk = disk.StepDisk


@stands_for("campaign.graph")
class Graphs:
    CHECKPOINT_GB = 0.5
    PER_IMAGE = ("cams", "scores", "arrays")
    Node = also_made_by(_node, step_graph.Node)


@stands_for("campaign.launch")
class Launching:
    @staticmethod
    def wait(launched: Any) -> None:
        keys, started = {*launched.campaign.todo, launched.campaign.report_key}, time.monotonic()
        while not keys.isdisjoint(cluster.queue(launched.work.workspace)):
            time.sleep(min(submission.POLL + (time.monotonic() - started) / 100, submission.SLOWEST_POLL))


def _campaign(*arguments: Any, **keywords: Any) -> outcomes.Campaign:
    by_position = dict(zip(outcomes.Campaign.model_fields, arguments, strict=False))
    return outcomes.Campaign.model_validate({"cancelled": False, **by_position, **keywords})


@stands_for("campaign.ledger")
class Outcomes:
    Campaign = also_made_by(_campaign, outcomes.Campaign)


@stands_for("campaign.summary")
class Summaries:
    @staticmethod
    def preview(
        manifest: Any, workspace: Workspace, table: str, entries: Any, plans: Any, environment: dict[str, str]
    ) -> AlsoDictionary:
        steps = step_graph.build(plans)
        done = finished.recorded(steps, manifest, workspace, environment)
        room = budget.plan(steps, steps.remaining(done), keep="all", lanes=1, free_gb=math.inf)
        return AlsoDictionary(summary.describe(manifest, table, entries=entries, steps=steps, done=done, room=room))


def _work(*arguments: Any, **keywords: Any) -> workload.Work:
    """Release 0.1 had neither a name nor a budget."""
    if "name" in keywords or (arguments and isinstance(arguments[0], str)):
        return workload.Work(*arguments, **keywords)
    keep_all = budget.Budget(keep="all", lanes=1, peak_gb=0, holders=[])
    return workload.Work("", *arguments, **keywords, budget=keep_all)  # type: ignore[misc]


@stands_for("campaign.work")
class Works:
    Work = also_made_by(_work, workload.Work)


@stands_for("cli.display")
class Displays:
    COUNTER = re.compile(monitor.COUNTER.pattern.decode())

    @staticmethod
    @contextlib.contextmanager
    def step_display(title: str, quiet: bool) -> Iterator[Callable[[bytes], None]]:
        if not quiet:
            display.console.print(title, style="bold")
        yield (lambda chunk: None) if quiet else common.stream


@stands_for("cli.execution")
class Execution:
    @staticmethod
    def execute(plan: Any, runner: Any, as_json: bool = False, quiet: bool = False) -> AlsoDictionary:
        def show(event: events.Event) -> None:
            shown(event)
            if isinstance(event, events.RunEnded) and as_json:
                common.print_json(event.run.to_json())

        with contextlib.closing(display.Display(quiet=quiet)) as shown:
            return AlsoDictionary(loop.execute(plan, runner, show))


@stands_for("cli.runtime")
class RuntimeOptions:
    @staticmethod
    def open_runtime(
        name: Any, stack: Any, python: str | None, base_image: str | None, wheelhouse: Path | None, workspace: Workspace
    ) -> Any:
        options = {"runtime": name.value, "stack": stack.value, "python": python, "base_image": base_image}
        return Machine(**options, wheelhouse=wheelhouse).open_runtime(workspace)

    @staticmethod
    def unasked_cpu(request: str, found: list[str], smoke: bool) -> tuple[str, ...]:
        return tuple(placement.unasked_cpu(Machine(gpus=request), found, smoke=smoke))


@stands_for("hardware")
class Hardware:
    @staticmethod
    def require_linux() -> None:
        hardware.require_system_for("docker")


@stands_for("model.session")
class Sessions:
    GPU_ADVICE = f"For a GPU, `pip uninstall onnxruntime` and {session.GPU_BUILD}, which needs {session.DRIVER}."


@stands_for("pipeline.cleaning")
class Cleaning:
    RESULTS = plan.RESULTS

    @staticmethod
    def free(folder: Path) -> None:
        with contextlib.suppress(TimeoutError), store.lock(folder).acquire(timeout=0):
            if record := store.read(folder):
                freeing.free(folder, record, freeing.freeable(folder, record))
            else:
                freeing.discard(folder)

    @staticmethod
    def free_outputs(folder: Path, outputs: dict[str, Path], every: list[str], spare: set[Path]) -> None:
        with contextlib.suppress(TimeoutError), store.lock(folder).acquire(timeout=0):
            if record := store.read(folder):
                freeing.free(folder, record, list(outputs), spare)

    @staticmethod
    def scratch(folder: Path, outputs: Iterable[Path]) -> list[Path]:
        record = store.read(folder)
        return freeing.doomed(folder, record, outputs=[], spare=list(outputs)) if record else []

    @staticmethod
    def trim(folder: Path, files: list[Path]) -> None:
        with contextlib.suppress(TimeoutError), store.lock(folder).acquire(timeout=0):
            if record := store.read(folder):
                others = {folder / "work" / path for path in written.of(folder)} - set(files)
                freeing.free(folder, record, outputs=[], spare=others)


def _plan(
    request: Any, pipeline: Any, settings: Any, steps: Any, full_settings: Any = None, outline: Any = None
) -> Any:
    outline = outline or catalogue.kind_of(request.dataset).outline
    return plan.Plan(request, pipeline, settings, steps, full_settings or settings, outline)


@stands_for("pipeline.plan")
class Plans:
    Plan = also_made_by(_plan, plan.Plan)


@stands_for("pipeline.preflight")
class Preflight:
    CHECKPOINTS_GB = 4


@stands_for("pipeline.record")
class Records:
    @staticmethod
    def describe(plan: Any, runner: Any = None, failed: str | None = None) -> AlsoDictionary:
        return AlsoDictionary(describing.describe(plan, runner, failed))

    @staticmethod
    def save(folder: Path, run: Any) -> Any:
        """Release 0.1 returned the path, and 0.2 the run."""
        return _SavedRun.model_validate(run_records.save(folder, _as_run(run)).to_json())

    @staticmethod
    def read_all(folder: Path) -> list[AlsoDictionary]:
        runs = [AlsoDictionary(run) for run in run_records.read_all(folder)]
        for run in runs:
            run["name"] = run.name
        return runs

    @staticmethod
    def request(run: Any) -> settings.Request:
        known = (field.name for field in dataclasses.fields(settings.Request))
        content = run if isinstance(run, dict) else run.to_json()
        return settings.Request(**{name: content[name] for name in known if name in content})

    @staticmethod
    def is_finished(run: Any) -> bool:
        return run["until"] is None and all(step["status"] in ("done", "cached") for step in run["steps"])

    @staticmethod
    def state(run: Any, workspace: Workspace) -> str:
        return run_records.state(_as_run(run), workspace)


class _SavedRun(facts.Run):
    """Also serves as the path of its record."""

    def __fspath__(self) -> str:
        return str(self.record)

    __str__ = __fspath__

    def __getattr__(self, name: str) -> Any:
        if not name.startswith("_") and hasattr(Path, name):
            return getattr(self.record, name)
        return super().__getattr__(name)  # type: ignore[misc]


@stands_for("pipeline.store")
class Store:
    @staticmethod
    def size(path: Path | None = None, *, folder: Path | None = None) -> int:
        return store.size(path or folder)  # type: ignore[arg-type]

    @staticmethod
    def write(folder: Path, record: Any) -> None:
        if isinstance(record, facts.StepRecord):
            store.write(folder, record)
        else:
            files.write_record(folder / store.RECORD, store.STEP_VERSION, record)

    @staticmethod
    def why_not_finished(folder: Path, name: str, identity: dict[str, Any]) -> str | None:
        if folder.exists():
            return "its last attempt did not finish"
        earlier = [record.identity for _, record in History(Workspace(folder.parent.parent)).finished(name)]
        changes = [[key for key in identity if other.get(key) != identity[key]] for other in earlier]
        changes.sort(key=len)
        return f"its {', '.join(changes[0])} changed" if changes else None


@stands_for("scoring.evaluate")
class Evaluating:
    @staticmethod
    def detect_kind(predictions: Path, name: str) -> str:
        """Tell the kind of a folder by the one file of a step."""
        masks, maps = (predictions / f"{name}{suffix}" for suffix in (".png", ".npy"))
        if masks.exists() and maps.exists():
            raise UserError(f"{predictions} holds both {masks.name} and {maps.name}. Choose with --kind.")
        if not maps.exists():
            return "masks"
        return "scores" if step_files.has_background(maps) else "cams"


@stands_for("scoring.metrics")
class Metrics:
    LARGEST_DISC = 12  # today, one way of matching contours serves every radius


@stands_for("scoring.palette")
class Palette:
    VOC_NAMES = catalogue.VOC_NAMES

    @staticmethod
    def class_name(index: int, classes: int) -> str:
        return catalogue.VOC_NAMES[index] if classes == catalogue.VOC.classes or index == 0 else f"class {index}"


@stands_for("scoring.readers")
class Readers:
    ALLOWED = {("numpy", "ndarray"): np.ndarray, ("numpy", "dtype"): np.dtype}  # today, no name in a pickle is called
    MAX_PIXELS = limits.PIXELS


@stands_for("upstream.apply")
class Applying:
    @staticmethod
    def undone(checkout: Any, state: Any) -> list[str]:
        pin = tree_blobs(checkout.path, state.commit)
        return [path for path in state.files if checkout.on_disk(path) == pin.get(path)]
