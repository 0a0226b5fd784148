"""The shape of the manifest. docs/your-baseline.md describes it for authors."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import Field, PrivateAttr

from hfpl_patch.core.errors import UserError, unknown
from hfpl_patch.datasets.catalogue import DEFAULT, KINDS
from hfpl_patch.datasets.splits import Lists, Split
from hfpl_patch.readers.yaml_files.documents import Hours, Model, Name

StageName = Annotated[str, Field(pattern=r"^[a-z0-9][a-z0-9_.-]*$")]
PINNED = r"^[A-Za-z0-9][\w.-]*==\d[\w.+!]*$"
Package = Annotated[str, Field(pattern=PINNED)]
Value = bool | int | float | str | list[int | float]
Source = Literal["paper", "authors-code", "upstream", "assumed", "variant"]
# Of the views of a photo: the mean of their logits; the mean or the maximum of their probabilities; or the maximum,
# over the scales, of each scale's summed logits.
Merge = Literal["logits", "mean", "max", "max-logits"]
Losses = Literal["none", "isl", "fsl", "both"]
if TYPE_CHECKING:
    DatasetName = str
else:
    DatasetName = Literal[tuple(KINDS)]
METRICS = ("J", "F", "J&F")


class Repository(Model):
    url: str
    commit: str = Field(pattern=r"^[0-9a-f]{40}$")
    licence: str
    patches: list[str] = []
    exclude: list[str] = []
    optional: list[str] = []
    python_path: list[str] = []
    modules: list[str] = []
    packages: list[Package] = []  # that its steps need beyond the image's
    requires: dict[str, list[str]] = {}
    overlay: str | None = None  # a folder of hfpl-patch whose scripts `apply` writes over the pin, as it writes hfpl/


class Converter(Model):
    """An upstream script that makes a weight file from another, both at fixed paths."""

    run: list[str]
    reads: str
    writes: str


class Weights(Model):
    file: str
    about: str
    source: str
    repository: Name | None = None
    network: str | None = None
    arguments: dict[str, Any] = {}
    new: list[str] = []
    head: list[str] = []  # layers that the scripts discard, so that other weights may lack them
    reader: str | None = None
    wrapper: str | None = None
    format: Literal["zip", "tar"] = "zip"  # of torch's; a stand-in takes it too
    stand_in: Any = None
    direct: bool = False
    sha256_prefix: str | None = None
    converter: Converter | None = None
    package: str | None = None  # package/folder/file, for a file that comes with an installed package


class Case(Model):
    when: dict[str, list[str]]
    value: Value
    source: Source


class Scaling(Model):
    """A count that holds for so many training photos. On a custom dataset it changes in proportion."""

    photos: int = Field(ge=1)
    least: int = Field(1, ge=1)


class LeastUpdates(Model):
    """For a count of epochs. On a small custom dataset it rises until the training has so many updates."""

    updates: int = Field(ge=1)
    batch: str  # the setting that counts the photos of one update


class Setting(Model):
    value: Value
    source: Source
    smoke: Value | None = None
    trial: int | None = None  # the most that a trial takes of a count, such as of epochs
    choices: list[str] = []
    min: float | None = 0
    max: float | None = None
    cases: list[Case] = []
    scaled: Scaling | None = None
    at_least: LeastUpdates | None = None
    not_below: str | None = None  # another setting, such as the lower end of the same range


class Precision(Setting):
    """Every pipeline with a step that has `autocast` gets this setting, unless it has one of its own by that name."""


PRECISION, BFLOAT16 = "precision", "bf16"
PRECISION_SETTING = Precision(value="fp32", source="upstream", choices=["fp32", BFLOAT16])


class Output(Model):
    kind: Literal["checkpoint", "cams", "scores", "masks", "arrays", "number", "file"]
    path: str
    pattern: str | None = None
    split: Split = "train_aug"

    @property
    def is_folder(self) -> bool:
        """Whether it has a file for each image of its split."""
        return self.kind in ("cams", "scores", "masks", "arrays")


class Score(Model):
    of: Name
    split: Split
    thresholds: tuple[float, float, float] | None = None


class Resources(Model):
    """What a campaign reserves for a step. It has no part in the step's identity."""

    gpus: int = Field(1, ge=1)
    cpus: int = Field(8, ge=1)
    memory_gb: float = Field(32, gt=0)
    hours: Hours = Field(12, gt=0)


class GpuMemory(Model):
    """A step's measured peak of tensors on one GPU, in GiB and without a margin. It has no part in its identity.

    `gib` holds at the default settings, with both losses. Of it, `fixed_gib` grows with neither the batch nor the
    crop; the rest grows with the batch and with the area of the setting `crop`. Recomputing the activations of the
    torch modules whose class names are in `recompute` lowers `gib` to `recomputed_gib`.
    """

    gib: float = Field(gt=0)
    fixed_gib: float = Field(0, ge=0)
    crop: str | None = None
    recompute: list[Annotated[str, Field(pattern=r"^[A-Za-z_]\w*$")]] = []
    recomputed_gib: float | None = Field(None, gt=0)

    def model_post_init(self, context: Any) -> None:
        if bool(self.recompute) != (self.recomputed_gib is not None):
            raise ValueError("recompute and recomputed_gib come together or not at all")
        if not self.fixed_gib <= (self.recomputed_gib or self.gib) <= self.gib:
            raise ValueError("fixed_gib, recomputed_gib and gib must be in rising order")


class Schedule(Model):
    """The settings that say how long a training is, for its progress bar and for a trial's projection."""

    epochs: str | None = None
    iterations: str | None = None
    validation_interval: str | None = None  # in iterations; each validation also keeps a checkpoint
    passes: int = Field(default=1, ge=1)  # backward passes in each iteration


class OpenFiles(Model):
    """The descriptors that a step holds at once, for each of the loader workers that the setting `workers` counts."""

    per_worker: int = Field(ge=1)
    workers: str


class Disk(Model):
    """What a step writes besides its files of single photos, whose size follows from the dataset."""

    checkpoint_gb: float = Field(0.5, ge=0)
    scratch_gb: float = Field(0, ge=0)  # checkpoints and maps that are no output


class Option(Model):
    """A value that a step gets only where it is not its script's default, so a new option keeps finished steps.

    It arrives as a `flag` on the command line, as a `hook`, or under a key of the hook `config`.
    """

    flag: str | None = None
    hook: str | None = None
    config: str | None = None
    value: str
    default: Value

    def model_post_init(self, context: Any) -> None:
        if [self.flag, self.hook, self.config].count(None) != 2:
            raise ValueError("an option needs exactly one of flag, hook and config")


class Crf(Model):
    """A dense CRF: its smoothing kernel, and its kernel of position and colour."""

    iterations: int
    smooth_sigma: float
    smooth_weight: float
    position_sigma: float
    colour_sigma: float
    colour_weight: float


class Export(Model):
    """How `export` builds the final network, and how the baseline's scored prediction uses it."""

    network: str  # module:function, which takes the checkpoint's path, the number of classes and `arguments`
    arguments: dict[str, Any] = {}
    side: str | None = None  # the setting that bounds the longer and the shorter side, if photos are resized to it
    scales: str | None = None  # the setting that lists them
    flip: bool = False
    merge: Merge = "logits"
    rounds_down: bool = (
        False  # the size of a scaled photo; one pixel more can be a whole row of a transformer's patches
    )
    crf: Crf | None = None


class Architecture(Model):
    """The network that a checkpoint is loaded into, against which `run --from` checks one from elsewhere."""

    network: str  # module:function, which takes `arguments`
    arguments: dict[str, Any] = {}
    folder: str | None = None  # of the checkout, from which the module is imported
    wrapper: str | None = None  # the key under which the scripts expect the tensors
    links: dict[str, str] = {}  # files that building the network reads


class Step(Model):
    name: Name
    repository: Name | None = None
    run: str | None = None
    score: Score | None = None
    links: dict[str, str] = {}
    files: dict[str, str] = {}
    hooks: dict[str, Any] = {}
    switches: dict[str, str] = {}  # hooks that are left out while they are false, so a new one keeps finished steps
    options: list[Option] = []
    outputs: dict[Name, Output] = {}
    stacked_as: str | None = None  # its maps are one array under this name, beside "keys"; for `run --from`
    loads_into: dict[Name, Architecture] = {}  # by checkpoint
    only_from: Name | None = None  # it runs only if `run --from` gives this output
    when: dict[str, list[str]] = {}  # it runs only if each of these settings has one of these choices
    export: Export | None = None
    batch: str | None = None
    ranks: str | None = None  # torch's launcher starts so many processes, which share the batch
    schedule: Schedule | None = None
    open_files: OpenFiles | None = None
    losses: Literal["both", "fsl"] | None = None
    autocast: list[Annotated[str, Field(pattern=r"^\w+(\.\w+)+$")]] = []  # Class.method, for precision=bf16
    needs_empty_photos: bool = False  # it cannot learn without training photos that have no class
    shard: bool = False  # its script does each photo of a list on its own, so the list can be split
    per_photo: bool = False  # with `shard`: a photo's files depend on that photo alone, so other runs' are reused
    seeded: bool = True  # false: it draws no random numbers, so all seeds share it
    max_gpus: int | None = Field(default=None, ge=0)
    gpu_memory: GpuMemory | None = None
    resources: Resources = Resources.model_validate({})
    disk: Disk = Disk.model_validate({})

    def is_chosen_by(self, values: Mapping[str, object]) -> bool:
        """Whether it runs with these values of the settings. One that is not among them rules nothing out."""
        return all(values[key] in accepted for key, accepted in self.when.items() if key in values)


class Stage(Model):
    settings: dict[str, Setting] = {}
    steps: list[Step] = []


class Published(Model):
    """The paper's means: J of the CAMs; J, F and J&F of the final network."""

    cam: float | None = None
    final: tuple[float, float | None, float | None]

    def of(self, step: str) -> tuple[float | None, ...]:
        """J, F and J&F for a step that scores."""
        return {"score-cams": (self.cam, None, None), "score-final": self.final}.get(step, (None,) * 3)


class Pipeline(Model):
    dataset: DatasetName
    backbone: Name
    stages: list[StageName]
    lists: Name | None = None  # a custom dataset has its own
    most_classes: int | None = Field(None, ge=1)  # in one photo
    laptop: bool = False  # by default it runs in this Python, on the CPU
    falls_back_to: Name | None = None  # the backbone that was the default before this one; see `checks/backbones.py`
    disk_gb: int = 0
    time_factor: float = Field(1, gt=0)
    class_names: list[str] = []
    published: dict[Losses, Published] = {}
    upstream_j: float | None = None  # what a method outside the paper reports itself, so without the losses
    settings: dict[str, Setting] = {}
    gpu_memory: dict[Name, GpuMemory] = {}  # by step, where it differs from the stage's


class Baseline(Model):
    title: str
    gives_way: bool = False  # to a manifest that uses its names, as those of earlier releases were free to
    pipelines: list[Pipeline] = Field(min_length=1)


class Variant(Model):
    """A baseline that is another one with further patches and other defaults. It has checkouts of its own."""

    extends: Name
    settings: dict[str, Value | Setting] = {}  # a new default for one of the baseline's, or a new setting
    hooks: dict[Name, dict[str, Any]] = {}  # by step: further values for `hfpl.hooks.setting`
    patches: dict[Name, list[str]] = {}  # by repository of the variant


class Row(Model):
    """Runs of one pipeline. With neither `set` nor another split, the published scores are the pipeline's."""

    baseline: Name
    dataset: DatasetName = DEFAULT.name
    backbone: Name | None = None
    losses: list[Losses] = Field(default=["none", "isl", "fsl", "both"], min_length=1)
    set: dict[str, Value] = {}
    seeds: int | None = Field(default=None, ge=1)
    published: dict[Losses, Published] = {}


class Table(Model):
    title: str
    seeds: int = Field(5, ge=1)
    until: Name | None = None
    split: Literal["val", "train"] = "val"
    note: str | None = None
    rows: list[Row] = Field(min_length=1)


@dataclass(frozen=True)
class Origin:
    """The manifest that declares a repository."""

    file: Path
    patches: Path
    insertion_only: bool
    base: str | None = None  # for a variant's repository: the one whose pin and patches it inherits
    variant: str | None = None


class Manifest(Model):
    version: Literal[1]
    insertion_only: bool = False
    repositories: dict[Name, Repository] = {}
    weights: dict[Name, Weights] = {}
    lists: dict[Name, Lists] = {}
    stages: dict[StageName, Stage] = {}
    baselines: dict[Name, Baseline] = {}
    variants: dict[Name, Variant] = {}
    tables: dict[Name, Table] = {}
    _origins: dict[str, Origin] = PrivateAttr()

    def origin(self, repository: str) -> Origin:
        return self._origins[repository]

    def patch_files(self, repository: str) -> list[Path]:
        return [self.origin(repository).patches / name for name in self.repositories[repository].patches]

    def inherited_patch_files(self, repository: str) -> list[Path]:
        """Those that are applied before the repository's own."""
        base = self.origin(repository).base
        return self.patch_files(base) if base else []

    def as_in(self, baseline: str, repository: str) -> str:
        """The name that a repository has in a baseline, which differs if that is a variant with a copy of it."""
        copies = (name for name, o in self._origins.items() if (o.variant, o.base) == (baseline, repository))
        return next(copies, repository)

    def steps(self, pipeline: Pipeline, given: Collection[str] = ()) -> list[Step]:
        """The steps of all its stages, each with the pipeline's own `gpu_memory` if it has one.

        `given` are the outputs that a run starts from. Steps that its settings choose between are all there.
        """
        staged = (step for stage in pipeline.stages for step in self.stages[stage].steps)
        steps = [step for step in staged if step.only_from is None or step.only_from in given]
        own = pipeline.gpu_memory
        return [step.model_copy(update={"gpu_memory": own[step.name]}) if step.name in own else step for step in steps]

    def settings(self, pipeline: Pipeline) -> dict[str, Setting]:
        """Later stages override earlier ones, and the pipeline overrides all."""
        staged = {key: s for stage in pipeline.stages for key, s in self.stages[stage].settings.items()}
        if any(step.autocast for stage in pipeline.stages for step in self.stages[stage].steps):
            staged.setdefault(PRECISION, PRECISION_SETTING)
        return staged | pipeline.settings

    def pipeline(self, baseline: str, dataset: str, backbone: str | None) -> Pipeline:
        if baseline not in self.baselines:
            raise UserError(self.unknown("baseline", baseline, self.baselines))
        for pipeline in self.baselines[baseline].pipelines:
            if pipeline.dataset == dataset and backbone in (None, pipeline.backbone):
                return pipeline
        supported = [
            f"  {name} --dataset {pipeline.dataset} --backbone {pipeline.backbone}"
            for name, entry in self.baselines.items()
            for pipeline in entry.pipelines
        ]
        asked = f"{baseline} --dataset {dataset}" + (f" --backbone {backbone}" if backbone else "")
        raise UserError("\n".join([f"{asked} is not supported. These are:", *supported]))

    def repositories_of(self, pipeline: Pipeline) -> list[str]:
        names = [step.repository for step in self.steps(pipeline)]
        lists = self.lists_of(pipeline)
        return list(dict.fromkeys(filter(None, [*names, lists.repository if lists else None])))

    def lists_of(self, pipeline: Pipeline) -> Lists | None:
        return self.lists[pipeline.lists] if pipeline.lists else None

    def usual_dataset(self, baseline: str) -> str:
        """The dataset that is meant where none is named: the default one, unless the baseline lacks it."""
        known = self.baselines.get(baseline)
        datasets = [pipeline.dataset for pipeline in known.pipelines] if known else [DEFAULT.name]
        return DEFAULT.name if DEFAULT.name in datasets else datasets[0]

    def select(self, target: str) -> list[str]:
        """The repositories meant by 'all', a baseline's name or a repository's name."""
        if target == "all":
            return list(self.repositories)
        if target in self.baselines:
            pipelines = self.baselines[target].pipelines
            return list(dict.fromkeys(name for p in pipelines for name in self.repositories_of(p)))
        if target in self.repositories:
            return [target]
        raise UserError(self.unknown("baseline or repository", target, {"all", *self.baselines, *self.repositories}))

    def unknown(self, kind: str, name: str, choices: Iterable[str]) -> str:
        """The message for a name that should have been a baseline's. A table's name is no misspelling of one."""
        if name not in self.tables:
            return unknown(kind, name, choices)
        baselines = ", ".join(dict.fromkeys(row.baseline for row in self.tables[name].rows))
        return (
            f"'{name}' is a table, not a baseline. Name one of its baselines ({baselines}), or see what all of it "
            f"needs with `hfpl-patch reproduce {name} --dry-run`."
        )
