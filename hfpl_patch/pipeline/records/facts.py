"""The records of steps and runs: what `run --json` prints, and what stays in the workspace."""

import dataclasses
import os
from collections.abc import Iterable
from pathlib import Path, PurePath
from typing import Any, Literal

from pydantic import Field

from hfpl_patch.core.errors import UserError, unknown
from hfpl_patch.core.stored import Record
from hfpl_patch.core.workspace import Workspace
from hfpl_patch.datasets.catalogue import kind_of
from hfpl_patch.datasets.data_folder import DataFolder, as_data_folder
from hfpl_patch.manifest.model import Losses, Output, Value
from hfpl_patch.pipeline.planning.settings import Request
from hfpl_patch.scoring.scores import Scores

Status = Literal["planned", "done", "cached", "failed"]


@dataclasses.dataclass(frozen=True, slots=True)  # a workspace has a hundred thousand, for which a model is too heavy
class LossEntry:
    """The unweighted losses of a training, as means since the entry before."""

    step: int
    classification: float
    isl: float
    fsl: float
    total: float


class Shown(Record):
    """Where the report's gallery finds its pictures."""

    images: Path
    masks: Path
    predictions: Path
    kind: str
    ids: list[str]


class Reading(Record):
    """How far a running step has come, in backward passes, photos, or whatever its script counts."""

    completed: int
    total: int
    loss: float | None = None  # the latest, of a training
    seconds_left: int | None = None


class Timing(Record):
    """How a step of a trial spent its time and its disk, from which those of the full step are projected."""

    first_photo_seconds: float | None = None  # until the first file that is named after a photo; the shards' mean
    shards: int | None = None  # that ran side by side; release 0.2 did not say
    photo_bytes: int = 0  # of all such files
    checkpoint_bytes: int = 0


class HostMemory(Record):
    """The main memory of a step of a trial, over all its processes."""

    peak_bytes: int
    growth_bytes: int  # the part that was gained steadily, batch after batch


class Projection(Record):
    """What a trial has measured of a step, and what follows for the full run."""

    step: str
    gpus: int
    peak_gpu_memory_gb: float | None
    recomputed: bool
    seconds: float  # in the trial
    hours: float
    disk_gb: float
    peak_host_memory_gb: float | None = None  # in the trial
    host_memory_gb: float | None = None  # at the end of the full step, if it goes on growing as in the trial


class Remaking(Record):
    """A later attempt of a finished step, which has made some of its outputs again."""

    attempt: str
    outputs: list[str]
    seconds: float
    read: dict[str, list[str]]  # as in StepFacts


class StepFacts(Record):
    """What is known of a step once it has finished."""

    name: str
    attempt: str | None = None  # the one that finished it. The steps that read it know it by this name
    read: dict[str, list[str]] = {}  # by input: the attempt whose bytes it read; several if it was resumed on others
    made_again: list[Remaking] = []
    seconds: float = 0
    gpus: int = 0
    bytes: int = 0
    hardware: dict[str, str | int | None] = {}
    backward_passes: int = 0
    seconds_per_pass: float | None = None  # the median time from one backward pass to the next
    seconds_after_training: float | None = None  # from the last backward pass to the end of the process
    gpu_names: list[str] = []
    peak_gpu_memory_gb: float | None = None  # on the fullest GPU
    recomputed: bool = False
    env: dict[str, str] = {}  # the variables of --env
    resumed_from: int | None = None  # the epoch or the iteration at which a training went on
    versions: dict[str, str] = {}
    numbers: dict[str, str] = {}
    losses: list[LossEntry] = []
    warnings: list[str] = []  # about outputs that are whole, but probably useless
    scores: Scores | None = None
    shown: Shown | None = None
    timing: Timing | None = None
    host_memory: HostMemory | None = None
    cleaned: bool = False  # some or all of its outputs have been freed
    kept_outputs: list[str] = []  # those that have not

    def has(self, output: str) -> bool:
        """Whether an output has not been freed."""
        return not self.cleaned or output in self.kept_outputs

    def maker_of(self, output: str) -> str:
        """The attempt that wrote the bytes which an output has now."""
        later = (again.attempt for again in reversed(self.made_again) if output in again.outputs)
        return next(later, self.attempt or "")


class StepRecord(StepFacts):
    """step.json. It is written last, so partial output is never taken for finished."""

    attempt: str
    identity: dict[str, Any]  # all that decides the result; see identity.py
    lost: list[str] = Field([], exclude=True)  # outputs that were not freed, but were not whole when last looked at

    @property
    def declared(self) -> dict[str, Output]:
        """Its outputs, as the manifest had them."""
        return {name: Output.model_validate(output) for name, output in self.identity.get("outputs", {}).items()}

    def has(self, output: str) -> bool:
        return super().has(output) and output not in self.lost

    def keeping(self, outputs: Iterable[str]) -> "StepRecord":
        """This record, with all outputs but these counted as freed."""
        kept = sorted(outputs)
        is_whole = set(kept) >= set(self.declared)
        return self.model_copy(update={"cleaned": not is_whole, "kept_outputs": [] if is_whole else kept, "lost": []})


class RunStep(StepFacts):
    """A step as a part of one run."""

    status: Status
    command: list[str] = []
    settings: dict[str, Any] = {}
    gpu_memory_gb: float | None = None  # the least that it needs
    folder: Path | None = None
    outputs: dict[str, Path] = {}
    at_work_in: str | None = None  # for an unfinished step whose inputs are there: the name of its folder
    took_before: float | None = None  # for an unfinished step that repeats a finished one: the seconds of that

    @property
    def is_finished(self) -> bool:
        return self.status in ("done", "cached")

    def is_in(self, folder: Path) -> bool:
        """Whether it has once finished in that folder."""
        return bool(self.attempt and self.folder and self.folder.name == folder.name)

    def as_record(self, identity: dict[str, Any]) -> StepRecord:
        """The step's own record, as it was when the run's was written."""
        of_the_run = set(RunStep.model_fields) - set(StepRecord.model_fields)
        facts = self.model_dump(by_alias=True, exclude_unset=True, exclude=of_the_run)
        return StepRecord.model_validate({**facts, "identity": identity})


class SettingRecord(Record):
    value: Value
    source: str


class RepositoryRecord(Record):
    commit: str
    patches: dict[str, str]
    code: str
    edits: list[str] = []  # the files that its steps used with edits that no patch held


class InitialWeights(Record):
    """A file that a run started from. "unverified": it was added as the published one, which has no checksum."""

    source: str  # a URL, a path, or hf:OWNER/MODEL@COMMIT
    sha256: str
    origin: Literal["published", "unverified", "other"]

    @property
    def short_name(self) -> str:
        name = self.source.partition("@")[0] if self.source.startswith("hf:") else PurePath(self.source).name
        return f"{name} ({self.sha256[:8]})"


class DataSource(Record):
    """The dataset as the user gave it, with the options of `DataFolder`. Without a path, it is the downloaded one."""

    path: str | None = None
    layout: str = "auto"
    label_columns: tuple[str, ...] = ()
    label_separator: str | None = None

    @classmethod
    def of(cls, given: Path | DataFolder | None) -> "DataSource":
        if given is None:
            return cls(path=None)
        return cls.model_validate(dataclasses.asdict(as_data_folder(given)) | {"path": os.path.abspath(given)})

    def as_given(self) -> DataFolder | None:
        return DataFolder(self.path, self.layout, self.label_columns, self.label_separator) if self.path else None


class CustomData(Record):
    """Where a run's own photos are."""

    working_copy: str  # the name of its folder in the workspace's `data`
    held_out: bool  # whether the final network is scored on photos that no step has trained on
    corrections: str | None = None  # the name of the folder in `data` that holds the masks of --corrections
    corrected: list[str] = []  # the ids of their photos
    implied_classes: int | None = None  # see `Finder.implied_classes`
    has_empty_photos: bool | None = None  # whether a training photo has no class; not known before release 0.4


class Run(Record):
    """One run of a pipeline: what was asked for, its steps, its scores, and what it ran on."""

    baseline: str
    dataset: str
    backbone: str
    losses: Losses
    seed: int
    overrides: dict[str, str]
    smoke: bool
    until: str | None
    subset: bool
    test: bool
    split: Literal["val", "train"] = "val"
    trial: bool = False
    start_from: dict[str, str] = {}  # the outputs that were made elsewhere, with their paths
    weights: dict[str, str] = {}  # what --weights asked for
    corrections: str | None = None  # the path of the true masks that it learnt from
    initial_weights: dict[str, InitialWeights] = {}  # what was used; read it through `initial_weights.of_run`
    class_names: list[str] = []
    custom: CustomData | None = None
    data_source: DataSource | None = None  # since release 0.4
    extends: str | None = None  # the baseline of which this is a variant
    settings: dict[str, SettingRecord]
    steps: list[RunStep] = Field(min_length=1)
    scores: Scores | None  # of the final network
    hfpl_patch: str | None = None
    environment: dict[str, str] = {}
    repositories: dict[str, RepositoryRecord] = {}
    data: dict[str, str] = {}  # a digest per split
    images: dict[str, int] = {}
    full_images: dict[str, int] = {}  # for a trial: those of the run that it projects
    projections: list[Projection] = []  # for a trial
    saved: str = ""
    record: Path | None = None  # the file that holds this

    @property
    def name(self) -> str:
        """As `status` shows it."""
        return self.record.stem if self.record else ""

    @property
    def workspace(self) -> Workspace:
        """The one that holds its record. The demo's runs have one of their own."""
        assert self.record is not None
        return Workspace(self.record.parent.parent)

    @property
    def names_of_classes(self) -> list[str]:
        """Of every class id. A manifest may have named only the first few of its dataset's."""
        usual = () if self.custom else kind_of(self.dataset).class_names
        return [*self.class_names, *usual[len(self.class_names) :]]

    @property
    def pipeline(self) -> str:
        return f"{self.baseline} {self.backbone} {self.dataset}"

    @property
    def request(self) -> Request:
        return Request(**{field.name: getattr(self, field.name) for field in dataclasses.fields(Request)})

    @property
    def is_finished(self) -> bool:
        """A run that --until stopped is not finished: its outputs are there to go on from."""
        return self.until is None and all(step.is_finished for step in self.steps)

    @property
    def lacked_masks(self) -> bool:
        """Whether it has finished without any score, as it does on a user's photos that have no masks."""
        return bool(self.custom) and self.is_finished and not any(step.scores for step in self.steps)

    @property
    def can_go_on(self) -> bool:
        """Whether it may yet read its intermediates. One that --until stopped at a score has what it was run for."""
        return not all(step.is_finished for step in self.steps) or bool(self.until and self.steps[-1].outputs)

    def step(self, name: str) -> RunStep:
        """The step of that name, such as "score-cams"."""
        for step in self.steps:
            if step.name == name:
                return step
        raise UserError(unknown("step", name, (step.name for step in self.steps)))

    @property
    def warnings(self) -> list[str]:
        """What its steps have found suspicious in their own outputs."""
        return [warning for step in self.steps for warning in step.warnings]

    def scores_of(self, step: str) -> Scores | None:
        """The scores of a step, or None if the run lacks that step or has not got to it."""
        return next((entry.scores for entry in self.steps if entry.name == step), None)

    def output(self, name: str) -> Path:
        """The latest output of that name, such as "classifier", "pseudo-labels" or "final"."""
        for step in reversed(self.steps):
            if name in step.outputs and not step.has(name):
                raise UserError(f"`clean` or `--keep results` has deleted the output '{name}' of {step.name}.")
            if name in step.outputs:
                return step.outputs[name]
        raise UserError(unknown("output", name, {output for step in self.steps for output in step.outputs}))
