"""The shape of the manifest. Its docstrings become the JSON Schema's descriptions and docs/reference/manifest.md."""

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
    """A git repository at a pinned commit, with its patches.

    Attributes:
        url: Its URL, or a folder that starts with `.` and is relative to the manifest.
        commit: The full hash of the pinned commit.
        licence: Its licence, or `none`. Exported models name it.
        patches: The patch files in the order in which they apply. They lie in `patches/<name>/` beside the manifest.
        exclude: Paths that are never fetched.
        optional: Paths that only real runs need, so that a mirror may lack them.
        python_path: Folders of the checkout to add to Python's module path.
        modules: The modules that its scripts import. A missing one stops a run before the first step.
        packages: Pinned packages, such as `texttable==1.7.0`, that its steps need beyond those of the image.
        requires: For each file, the names that it must define or contain as a string. `check` looks for them.
        overlay: A folder of hfpl-patch whose scripts `apply` writes over the pinned commit.
    """

    url: str
    commit: str = Field(pattern=r"^[0-9a-f]{40}$")
    licence: str
    patches: list[str] = []
    exclude: list[str] = []
    optional: list[str] = []
    python_path: list[str] = []
    modules: list[str] = []
    packages: list[Package] = []
    requires: dict[str, list[str]] = {}
    overlay: str | None = None


class Converter(Model):
    """An upstream script that makes a weight file from another, both at fixed paths.

    Attributes:
        run: The script and its arguments.
        reads: The path at which it expects the downloaded file.
        writes: The path at which it leaves the converted file.
    """

    run: list[str]
    reads: str
    writes: str


class Weights(Model):
    """A file of initial weights. The first steps of a run compare it with the network.

    Attributes:
        file: The file name that the scripts expect.
        about: What it is, in a few words.
        source: The URL of the file or of its page, or `hf:OWNER/MODEL@REVISION`.
        repository: The repository that defines the network. The default is that of the first step that reads the file.
        network: The `module:function` that builds the network.
        arguments: The keyword arguments of that function.
        new: The layers of the network that the file does not have.
        head: The layers that the scripts discard, so that other weights may lack them.
        reader: The `module:function` that reads the file, if it is not in one of torch's formats.
        wrapper: The key under which the scripts expect the tensors.
        format: The format of the published file. `tar` is torch's oldest one.
        stand_in: The values that a smoke run uses instead of the file.
        direct: Whether `source` is a direct link, which `weights download` can fetch.
        sha256_prefix: The start of the published file's SHA-256.
        converter: An upstream script that converts the downloaded file.
        package: The path `package/folder/file`, if the file comes with an installed Python package.
    """

    file: str
    about: str
    source: str
    repository: Name | None = None
    network: str | None = None
    arguments: dict[str, Any] = {}
    new: list[str] = []
    head: list[str] = []
    reader: str | None = None
    wrapper: str | None = None
    format: Literal["zip", "tar"] = "zip"
    stand_in: Any = None
    direct: bool = False
    sha256_prefix: str | None = None
    converter: Converter | None = None
    package: str | None = None


class Case(Model):
    """Another default for a setting, which holds under a condition. The last matching case wins.

    Attributes:
        when: For `losses` or another setting, the values with which the case holds.
        value: The default in that case.
        source: Where that value comes from.
    """

    when: dict[str, list[str]]
    value: Value
    source: Source


class Scaling(Model):
    """Makes a count change in proportion to the size of a custom dataset.

    Attributes:
        photos: The number of training images for which the default holds.
        least: The minimum to which the count can shrink.
    """

    photos: int = Field(ge=1)
    least: int = Field(1, ge=1)


class LeastUpdates(Model):
    """Makes a number of epochs rise on a small custom dataset.

    Attributes:
        updates: The minimum number of updates. The epochs never rise above the setting's `max`.
        batch: The setting that holds the batch size.
    """

    updates: int = Field(ge=1)
    batch: str


class Setting(Model):
    """A value that `--set` can change. `--set` refuses a setting that no step uses.

    Attributes:
        value: The default. `--set` takes values of the same type.
        source: Where the default comes from.
        smoke: The value in a smoke run.
        trial: The maximum in a trial, for a count such as the epochs.
        choices: The allowed values of a text.
        min: The smallest allowed number.
        max: The largest allowed number.
        cases: Other defaults that depend on the losses or on other settings.
        scaled: How a count follows the size of a custom dataset.
        at_least: The minimum number of updates on a custom dataset, for a number of epochs.
        not_below: Another setting whose value this one must reach.
        about: The line with which `show` explains it.
    """

    value: Value
    source: Source
    smoke: Value | None = None
    trial: int | None = None
    choices: list[str] = []
    min: float | None = 0
    max: float | None = None
    cases: list[Case] = []
    scaled: Scaling | None = None
    at_least: LeastUpdates | None = None
    not_below: str | None = None
    about: str | None = None


class Precision(Setting):
    """Every pipeline with a step that has `autocast` gets this setting, unless it has one of its own by that name."""


PRECISION, BFLOAT16 = "precision", "bf16"
PRECISION_SETTING = Precision(value="fp32", source="upstream", choices=["fp32", BFLOAT16])


class Output(Model):
    """A file or folder that a step must write. It is verified when the step ends.

    Attributes:
        kind: What it holds. A `checkpoint` is in torch's zip format, and `scores` are CAMs with a background map.
        path: Its path in the step's folder. A `*` stands for an unknown part, and the latest match counts.
        pattern: For a `number`, the regular expression that finds it in the log.
        split: The split for which a folder has one file per image.
    """

    kind: Literal["checkpoint", "cams", "scores", "masks", "arrays", "number", "file"]
    path: str
    pattern: str | None = None
    split: Split = "train_aug"

    @property
    def is_folder(self) -> bool:
        """Whether it has a file for each image of its split."""
        return self.kind in ("cams", "scores", "masks", "arrays")


class Score(Model):
    """Makes a step score an earlier output against the ground truth.

    Attributes:
        of: The name of that output.
        split: The split on which it is scored.
        thresholds: For CAMs, the first and the last background threshold to try, and the distance between them.
    """

    of: Name
    split: Split
    thresholds: tuple[float, float, float] | None = None


class Resources(Model):
    """What `reproduce` reserves for a step. Changing it repeats no finished step.

    Attributes:
        gpus: The number of GPUs.
        cpus: The number of cores.
        memory_gb: The main memory.
        hours: The time limit, as a number or as `HH:MM:SS`.
    """

    gpus: int = Field(1, ge=1)
    cpus: int = Field(8, ge=1)
    memory_gb: float = Field(32, gt=0)
    hours: Hours = Field(12, gt=0)


class GpuMemory(Model):
    """A step's peak of tensors on one GPU, without a margin. Changing it repeats no finished step.

    Attributes:
        gib: The peak in GiB at the default settings, with both losses.
        fixed_gib: The part that grows with neither the batch size nor the crop.
        crop: The setting with whose square the rest grows.
        recompute: The class names of the torch modules whose activations can be recomputed.
        recomputed_gib: The peak when they are.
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
    """The settings that say how long a training step is, for its progress bar and for a trial's projection.

    Attributes:
        epochs: The setting that counts the epochs.
        iterations: The setting that counts the iterations.
        validation_interval: The setting that counts the iterations between validations, each of which keeps a
            checkpoint.
        passes: The number of backward passes in each iteration.
    """

    epochs: str | None = None
    iterations: str | None = None
    validation_interval: str | None = None
    passes: int = Field(default=1, ge=1)


class OpenFiles(Model):
    """The files that a step holds open at once. A run checks the system's limit first.

    Attributes:
        per_worker: Their number for each loader worker.
        workers: The setting that counts the workers.
    """

    per_worker: int = Field(ge=1)
    workers: str


class Disk(Model):
    """What a step writes besides its files for single images, whose size follows from the dataset.

    Attributes:
        checkpoint_gb: The size of its checkpoint.
        scratch_gb: The size of what it leaves beside its outputs.
    """

    checkpoint_gb: float = Field(0.5, ge=0)
    scratch_gb: float = Field(0, ge=0)


class Option(Model):
    """A value that a step gets only if it is not the script's default, so that a new option keeps finished steps.

    Attributes:
        flag: The command-line flag that passes it.
        hook: The name under which `hfpl.hooks.setting` returns it.
        config: The key under which `hfpl.hooks.override` sets it. Give one of `flag`, `hook` and `config`.
        value: The value, usually a placeholder.
        default: The script's own default.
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
    """The parameters of a dense CRF.

    Attributes:
        iterations: The number of mean-field iterations.
        smooth_sigma: The width of the smoothness kernel.
        smooth_weight: Its weight.
        position_sigma: The spatial width of the appearance kernel.
        colour_sigma: Its width in colour.
        colour_weight: Its weight.
    """

    iterations: int
    smooth_sigma: float
    smooth_weight: float
    position_sigma: float
    colour_sigma: float
    colour_weight: float


class Export(Model):
    """How `export` builds the final network, and how the baseline's scored prediction uses it.

    Attributes:
        network: A `module:function` that takes the checkpoint's path and the number of classes. It returns a module
            from RGB in 0..255 to logits of the same size.
        arguments: Further keyword arguments of that function. They may use settings as placeholders.
        side: The setting that bounds the longer and the shorter side, if images are resized to it.
        scales: The setting that lists the scales of `predict --multi-scale`.
        flip: Whether each scale is also mirrored.
        merge: How the views are merged: by the mean of the logits, by the mean or maximum of the probabilities, or by
            the maximum of each scale's summed logits.
        rounds_down: Whether the size of a scaled image is rounded down.
        crf: The CRF of `predict --crf`.
    """

    network: str
    arguments: dict[str, Any] = {}
    side: str | None = None
    scales: str | None = None
    flip: bool = False
    merge: Merge = "logits"
    rounds_down: bool = False
    crf: Crf | None = None


class Architecture(Model):
    """The network into which a checkpoint is loaded. `run --from` compares your checkpoint with it.

    Attributes:
        network: The `module:function` that builds it.
        arguments: The keyword arguments of that function.
        folder: The folder of the checkout from which the module is imported.
        wrapper: The key under which the scripts expect the tensors.
        links: Links to the files that building the network reads.
    """

    network: str
    arguments: dict[str, Any] = {}
    folder: str | None = None
    wrapper: str | None = None
    links: dict[str, str] = {}


class Step(Model):
    """One script, or one scoring. It works in an empty folder of its own, and leaves the checkout untouched.

    Attributes:
        name: Its name. The step `score-final` gives the run's scores.
        repository: The repository whose code it runs.
        run: The arguments for Python, with placeholders. They are never passed to a shell.
        score: What it scores. A step has either this or `run`.
        links: Links to create in its folder, for scripts with fixed paths.
        files: Text files to create in its folder.
        hooks: Values for the patched lines, which read them with `hfpl.hooks.setting`.
        switches: Hooks that are passed only when true, so that adding one keeps finished steps.
        options: Values that are passed only when they differ from the script's default.
        outputs: What it writes, by name. `classifier`, `pseudo-labels`, `final` and `predictions` are the run's
            products.
        stacked_as: For `run --from`, the name of the array that holds its maps, beside `keys`.
        loads_into: For `run --from`, the network of each of its checkpoints.
        only_from: It runs only if `run --from` gives this output.
        when: It runs only if each of these settings has one of these choices. Several steps may then share a name.
        export: For the step that makes `final`, how the network is exported.
        batch: The batch size of a training step. The dataset must fill one batch.
        ranks: The number of processes that torch's launcher starts. They share the batch.
        schedule: How long the training is.
        open_files: How many files it holds open.
        losses: Which losses `--losses` may switch on here. They get the settings of the stage `losses`, unless `hooks`
            has `add_on`.
        autocast: The methods, each as `Class.method`, that `precision=bf16` runs in bfloat16. The step fails if one
            never runs.
        needs_empty_photos: Whether it needs training images that have no class.
        shard: Whether its script handles each image on its own, so that its list can be split.
        per_photo: With `shard`, whether an image's files depend on that image alone, so that other runs' files are
            reused.
        seeded: False for a script that draws no random numbers. All seeds then share its result.
        max_gpus: The most GPUs that it may use.
        gpu_memory: The GPU memory that it needs.
        resources: What `reproduce` reserves for it.
        disk: The disk space that it needs.
    """

    name: Name
    repository: Name | None = None
    run: str | None = None
    score: Score | None = None
    links: dict[str, str] = {}
    files: dict[str, str] = {}
    hooks: dict[str, Any] = {}
    switches: dict[str, str] = {}
    options: list[Option] = []
    outputs: dict[Name, Output] = {}
    stacked_as: str | None = None
    loads_into: dict[Name, Architecture] = {}
    only_from: Name | None = None
    when: dict[str, list[str]] = {}
    export: Export | None = None
    batch: str | None = None
    ranks: str | None = None
    schedule: Schedule | None = None
    open_files: OpenFiles | None = None
    losses: Literal["both", "fsl"] | None = None
    autocast: list[Annotated[str, Field(pattern=r"^\w+(\.\w+)+$")]] = []
    needs_empty_photos: bool = False
    shard: bool = False
    per_photo: bool = False
    seeded: bool = True
    max_gpus: int | None = Field(default=None, ge=0)
    gpu_memory: GpuMemory | None = None
    resources: Resources = Resources.model_validate({})
    disk: Disk = Disk.model_validate({})

    def is_chosen_by(self, values: Mapping[str, object]) -> bool:
        """Whether it runs with these values of the settings. One that is not among them rules nothing out."""
        return all(values[key] in accepted for key, accepted in self.when.items() if key in values)


class Stage(Model):
    """A part of a pipeline.

    Attributes:
        settings: Its settings, by name. Later stages override earlier ones.
        steps: Its steps, in their order.
    """

    settings: dict[str, Setting] = {}
    steps: list[Step] = []


class Published(Model):
    """The paper's mean scores.

    Attributes:
        cam: J of the CAMs.
        final: J, F and J&F of the final network.
    """

    cam: float | None = None
    final: tuple[float, float | None, float | None]

    def of(self, step: str) -> tuple[float | None, ...]:
        """J, F and J&F for a step that scores."""
        return {"score-cams": (self.cam, None, None), "score-final": self.final}.get(step, (None,) * 3)


class Pipeline(Model):
    """A baseline on one dataset with one backbone. The first one for a dataset is the default.

    Attributes:
        dataset: The dataset.
        backbone: The name that `--backbone` takes.
        stages: Its stages, in their order.
        lists: The name of its image lists. A custom dataset needs none.
        most_classes: The most classes that one image may have.
        laptop: Whether it runs in the current Python and on the CPU by default.
        falls_back_to: The backbone to use if a command has finished with it before, or if this one's weights cannot be
            downloaded.
        disk_gb: Its disk space, if that is more than its outputs suggest.
        time_factor: A factor on the hours of its steps.
        class_names: Names for the first classes of its dataset.
        published: The paper's scores for each choice of losses.
        upstream_j: The J that the authors of a method outside the paper report.
        settings: Settings that override those of the stages.
        gpu_memory: The GPU memory of each step for which it differs from the stage's.
    """

    dataset: DatasetName
    backbone: Name
    stages: list[StageName]
    lists: Name | None = None
    most_classes: int | None = Field(None, ge=1)
    laptop: bool = False
    falls_back_to: Name | None = None
    disk_gb: int = 0
    time_factor: float = Field(1, gt=0)
    class_names: list[str] = []
    published: dict[Losses, Published] = {}
    upstream_j: float | None = None
    settings: dict[str, Setting] = {}
    gpu_memory: dict[Name, GpuMemory] = {}


class Baseline(Model):
    """A method with its pipelines.

    Attributes:
        title: Its name in reports.
        gives_way: Whether it is left out when your manifest uses one of its names.
        pipelines: One for each dataset and backbone.
    """

    title: str
    gives_way: bool = False
    pipelines: list[Pipeline] = Field(min_length=1)


class Variant(Model):
    """A baseline that is another one with further patches and other defaults. It has checkouts of its own.

    Attributes:
        extends: The baseline that it inherits from.
        settings: New defaults for the baseline's settings, and new settings.
        hooks: For each step, further values for `hfpl.hooks.setting`.
        patches: The patch files of each of its checkouts. `refresh` maintains this.
    """

    extends: Name
    settings: dict[str, Value | Setting] = {}
    hooks: dict[Name, dict[str, Any]] = {}
    patches: dict[Name, list[str]] = {}


class Row(Model):
    """The runs of one pipeline in a table.

    Attributes:
        baseline: The baseline.
        dataset: The dataset.
        backbone: The backbone, if it is not the default one.
        losses: The choices of losses to run.
        set: Settings to change, as with `--set`.
        seeds: The number of seeds, if it is not the table's.
        published: The paper's scores. Without `set` or another split, they are the pipeline's.
    """

    baseline: Name
    dataset: DatasetName = DEFAULT.name
    backbone: Name | None = None
    losses: list[Losses] = Field(default=["none", "isl", "fsl", "both"], min_length=1)
    set: dict[str, Value] = {}
    seeds: int | None = Field(default=None, ge=1)
    published: dict[Losses, Published] = {}


class Table(Model):
    """A set of runs for `reproduce`.

    Attributes:
        title: Its title.
        seeds: The number of seeds.
        until: The step after which its runs stop.
        split: The split on which the final network is scored.
        note: A remark for the report.
        rows: Its runs.
    """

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
    """A `baselines.yaml`. Your own adds to the bundled one, and may refer to all of its names.

    Attributes:
        version: The format version, which is 1.
        insertion_only: If true, `check`, `refresh` and `pin` require that the patches only insert lines.
        repositories: The git repositories that are fetched and patched, by name.
        weights: The initial weight files, by name.
        lists: The image lists of a published dataset, by name.
        stages: Groups of settings and steps from which pipelines are built, by name.
        baselines: The baselines, by name.
        variants: Baselines that extend another one, by name.
        tables: The sets of runs that `reproduce` can do, by name.
    """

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
            return f"{unknown(kind, name, choices)} If it is your own, pass its --manifest or set HFPL_MANIFEST."
        baselines = ", ".join(dict.fromkeys(row.baseline for row in self.tables[name].rows))
        return (
            f"'{name}' is a table, not a baseline. Name one of its baselines ({baselines}), or see what all of it "
            f"needs with `hfpl-patch reproduce {name} --dry-run`."
        )
