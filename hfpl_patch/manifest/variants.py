"""Expands each variant of a manifest into an ordinary baseline, with repositories, stages and lists of its own."""

from pathlib import Path

from hfpl_patch.core.errors import UserError, unknown
from hfpl_patch.manifest.model import Baseline, Manifest, Origin, Pipeline, Setting, Stage, Step, Value, Variant
from hfpl_patch.manifest.placeholders import FACTS, as_text, used_in
from hfpl_patch.manifest.values import mistakes, parse
from hfpl_patch.readers.yaml_files.documents import Location, Problems


def repositories_of(manifest: Manifest, name: str, baseline: str) -> dict[str, str]:
    """The variant's name for each repository in which the baseline's steps run. That of the losses has its own."""
    steps = [step for p in manifest.baselines[baseline].pipelines for step in _all_steps(manifest, p)]
    used = list(dict.fromkeys(step.repository for step in sorted(steps, key=lambda s: not s.losses) if step.repository))
    return {base: name if base == used[0] else f"{name}-{base}" for base in used}


def problems(manifest: Manifest, own: Manifest, file: Path) -> Problems:
    """Those of the variants in `own`, which is the part of `manifest` that `file` holds."""
    taken = {"all", *manifest.baselines, *manifest.repositories, *manifest.tables}
    for name, variant in own.variants.items():
        where: Location = ("variants", name)
        extendable = manifest.baselines.keys() - manifest.variants.keys()
        if variant.extends not in extendable:
            yield (*where, "extends"), unknown("baseline", variant.extends, extendable)
            continue
        names = set(repositories_of(manifest, name, variant.extends).values())
        for clash in sorted(taken & {name, *names}):
            yield where, f"the name '{clash}' is taken. Give the variant another name."
        taken |= names
        for repository, patches in variant.patches.items():
            if repository not in names:
                yield (*where, "patches", repository), unknown("repository", repository, names)
            present = [path.name for path in (file.parent / "patches" / repository).glob("*")]
            for index, patch in enumerate(patches):
                if patch not in present:
                    yield (*where, "patches", repository, index), unknown("patch", patch, present)
        yield from _settings_and_hooks(manifest, variant, where)


def _settings_and_hooks(manifest: Manifest, variant: Variant, where: Location) -> Problems:
    pipelines = manifest.baselines[variant.extends].pipelines
    known = {key for pipeline in pipelines for key in manifest.settings(pipeline)}
    for key, given in variant.settings.items():
        at = (*where, "settings", key)
        if isinstance(given, Setting) and key in known:
            yield at, f"{variant.extends} has this setting already. Give only its new value."
        elif isinstance(given, Setting):
            yield from ((at, text) for text in mistakes(given))
            if (key, None) not in used_in(variant.hooks):
                yield at, f"no step gets this setting. Pass it to one under 'hooks', as \"{{{key}}}\"."
        elif key not in known:
            yield at, unknown("setting", key, known) + " A new setting needs a 'value' and a 'source'."
        else:
            try:
                for settings in (s for s in map(manifest.settings, pipelines) if key in s):
                    _changed(key, settings[key], given)
            except UserError as error:
                yield at, str(error).removeprefix("--set ")
    steps = {step.name for pipeline in pipelines for step in _all_steps(manifest, pipeline) if step.run}
    for step, hooks in variant.hooks.items():
        if step not in steps:
            yield (*where, "hooks", step), unknown("step", step, steps)
        offered = {*known, *variant.settings, *FACTS}
        for key in (key for key, argument in used_in(hooks) if argument or key not in offered):
            yield (*where, "hooks", step), unknown("setting", key, offered)


def expanded(manifest: Manifest, own: Manifest, file: Path) -> Manifest:
    """`manifest` with what the variants of `own` stand for. They must have no problems."""
    sections = {key: dict(getattr(manifest, key)) for key in ("repositories", "lists", "stages", "baselines")}
    origins = dict(manifest._origins)
    for name, variant in own.variants.items():
        renamed = repositories_of(manifest, name, variant.extends)
        for base, repository in renamed.items():
            patches = variant.patches.get(repository, [])
            sections["repositories"][repository] = manifest.repositories[base].model_copy(update={"patches": patches})
            origins[repository] = Origin(file, file.parent / "patches" / repository, False, base=base, variant=name)
        pipelines = []
        for pipeline in manifest.baselines[variant.extends].pipelines:
            for stage in pipeline.stages:
                sections["stages"][f"{name}:{stage}"] = _stage(manifest.stages[stage], variant, renamed)
            lists = manifest.lists_of(pipeline)
            if lists and lists.repository in renamed:  # so that a change to a list counts too
                own_lists = lists.model_copy(update={"repository": renamed[lists.repository]})
                sections["lists"][f"{name}:{pipeline.lists}"] = own_lists
                pipeline = pipeline.model_copy(update={"lists": f"{name}:{pipeline.lists}"})
            pipelines.append(_pipeline(manifest, pipeline, name, variant))
        title = f"{name}, a variant of {manifest.baselines[variant.extends].title}"
        sections["baselines"][name] = Baseline(title=title, pipelines=pipelines)
    result = manifest.model_copy(update=sections)
    result._origins = origins
    return result


def _stage(stage: Stage, variant: Variant, renamed: dict[str, str]) -> Stage:
    def own(step: Step) -> Step:
        if step.repository is None:
            return step
        hooks = step.hooks | variant.hooks.get(step.name, {})
        return step.model_copy(update={"repository": renamed[step.repository], "hooks": hooks})

    return stage.model_copy(update={"steps": list(map(own, stage.steps))})


def _pipeline(manifest: Manifest, pipeline: Pipeline, name: str, variant: Variant) -> Pipeline:
    """The paper's scores are not the variant's, so it has none."""
    known, settings = manifest.settings(pipeline), dict(pipeline.settings)
    for key, given in variant.settings.items():
        if isinstance(given, Setting):
            settings[key] = given.model_copy(update={"source": "variant"})
        elif key in known:
            settings[key] = _changed(key, known[key], given)
    stages = [f"{name}:{stage}" for stage in pipeline.stages]
    return pipeline.model_copy(update={"stages": stages, "settings": settings, "published": {}, "upstream_j": None})


def _changed(key: str, setting: Setting, given: Value) -> Setting:
    """The value holds as one of --set would, but rehearsals still shorten it."""
    value = parse(key, as_text(given), setting)
    return setting.model_copy(
        update={"value": value, "source": "variant", "cases": [], "scaled": None, "at_least": None}
    )


def _all_steps(manifest: Manifest, pipeline: Pipeline) -> list[Step]:
    return [step for stage in pipeline.stages for step in manifest.stages[stage].steps]
