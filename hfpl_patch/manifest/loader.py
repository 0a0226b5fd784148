"""Reads a manifest, alone or on top of another."""

from collections.abc import Iterable
from pathlib import Path

from hfpl_patch.core.files import BUNDLED, PACKAGE
from hfpl_patch.manifest import references, variants
from hfpl_patch.manifest.model import Baseline, Manifest, Origin
from hfpl_patch.manifest.placeholders import used_by
from hfpl_patch.readers.yaml_files import documents
from hfpl_patch.readers.yaml_files.documents import Problems

SECTIONS = ("repositories", "weights", "lists", "stages", "variants", "tables")
PAPERS, LITE = BUNDLED / "baselines.yaml", PACKAGE / "lite" / "baselines.yaml"


def load(path: Path = PAPERS, base: Manifest | None = None) -> Manifest:
    """With `base`, the file adds to it and may use its names. By default: the paper's baselines, and `lite`.

    `path` may also be the folder of a baselines.yaml.
    """
    path = path / PAPERS.name if path.is_dir() else path

    def check(own: Manifest) -> Problems:
        below = _below(base, own)
        yield from _taken(below, own) if below else ()
        merged = _merge(below, own, path)
        # A variant builds on the rest of the file, and only the tables can build on a variant.
        rest = own.model_copy(update={"tables": {}}) if own.variants else own
        found = list(references.problems(merged, rest)) or list(variants.problems(merged, own, path.resolve()))
        yield from found
        if own.variants and not found:
            yield from references.problems(variants.expanded(merged, own, path.resolve()), own)

    own = documents.read(path, Manifest, "manifest", check)
    merged = variants.expanded(_merge(_below(base, own), own, path), own, path.resolve())
    return load(LITE, merged) if path == PAPERS and base is None else merged


def _below(base: Manifest | None, own: Manifest) -> Manifest | None:
    """Later baselines give way to a manifest that uses their names, as those of earlier releases were free to."""
    if base is None:
        return None
    if not any(getattr(own, section).keys() & getattr(base, section).keys() for section in (*SECTIONS, "baselines")):
        return base
    for name in [name for name, baseline in base.baselines.items() if baseline.gives_way]:
        its = _names_of(base, [name]) - _names_of(base, base.baselines.keys() - {name})
        if any(key in getattr(own, section) for section, key in its):
            kept = {
                section: {key: entry for key, entry in getattr(base, section).items() if (section, key) not in its}
                for section in (*SECTIONS, "baselines")
            }
            base = base.model_copy(update=kept)
    return base


def _names_of(manifest: Manifest, baselines: Iterable[str]) -> set[tuple[str, str | None]]:
    """All that these baselines use, each name with its section."""
    found: set[tuple[str, str | None]] = set()
    for name in baselines:
        found.add(("baselines", name))
        for pipeline in manifest.baselines[name].pipelines:
            used = [placeholder for step in manifest.steps(pipeline) for placeholder in used_by(step)]
            found |= {("weights", argument) for kind, argument in used if kind == "weights"}
            found |= {("stages", stage) for stage in pipeline.stages}
            found |= {("repositories", repository) for repository in manifest.repositories_of(pipeline)}
    return found


def _merge(base: Manifest | None, own: Manifest, path: Path) -> Manifest:
    file = path.resolve()
    own._origins = {name: Origin(file, file.parent / "patches" / name, own.insertion_only) for name in own.repositories}
    for name, repository in own.repositories.items():
        if repository.url.startswith("."):  # git runs elsewhere
            own.repositories[name] = repository.model_copy(
                update={"url": (file.parent / repository.url).resolve().as_uri()}
            )
    if base is None:
        return own
    baselines = dict(base.baselines)
    for name, added in own.baselines.items():
        known = baselines.get(name)
        baselines[name] = Baseline(title=known.title, pipelines=known.pipelines + added.pipelines) if known else added
    sections = {section: getattr(base, section) | getattr(own, section) for section in SECTIONS}
    merged = base.model_copy(update={**sections, "baselines": baselines})
    merged._origins = base._origins | own._origins
    return merged


def _taken(base: Manifest, own: Manifest) -> Problems:
    """A name never changes its meaning, or other results would appear under the paper's."""
    for section in SECTIONS:
        for name in getattr(own, section).keys() & getattr(base, section).keys():
            yield (section, name), f"the bundled manifest already has '{name}'. Choose another name."
    for name in own.baselines.keys() & base.baselines.keys():
        known = {(pipeline.dataset, pipeline.backbone) for pipeline in base.baselines[name].pipelines}
        for index, pipeline in enumerate(own.baselines[name].pipelines):
            if (pipeline.dataset, pipeline.backbone) in known:
                where = ("baselines", name, "pipelines", index)
                yield where, f"the bundled manifest already has this pipeline of '{name}'. Choose another backbone."
