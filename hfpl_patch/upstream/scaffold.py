"""Starts the manifest of a new baseline from its repository."""

import contextlib
import json
import re
import shlex
import string
import tempfile
from pathlib import Path

import yaml

from hfpl_patch.core.errors import UserError
from hfpl_patch.core.files import write_together
from hfpl_patch.core.version import __version__
from hfpl_patch.manifest import Manifest, schema, variants
from hfpl_patch.patching.git import GitError, listed, read_blob, run_git, tree_blobs
from hfpl_patch.upstream import fetch

TEMPLATE = Path(__file__).with_name("scaffold.yaml")
SINGLE_STAGE = Path(__file__).with_name("scaffold-single-stage.yaml")
VARIANT = Path(__file__).with_name("scaffold-variant.yaml")
BACKWARD = r"^[^#]*(\.backward\(|scaler\( *[A-Za-z_]*loss)"  # timm's scaler makes the pass when it is called
PROGRAM = r"__main__|parse_args\("
LATER_STAGES = re.compile(r"aff|irn|(^|/)(psa|seg)/|train_seg")
LICENCES = {b"MIT License": "MIT", b"Apache License": "Apache-2.0"}


def create(
    bundled: Manifest, name: str, url: str, ref: str, folder: Path, single_stage: bool = False
) -> tuple[Path, list[str]]:
    """Returns the manifest, and the places where the repository's scripts call backward, the likeliest first."""
    file = _new_file(bundled, name, folder)
    with tempfile.TemporaryDirectory() as scratch:
        fetch.initialise(Path(scratch), url)
        commit = fetch.resolve(Path(scratch), url, ref)
        blobs = tree_blobs(Path(scratch), commit)
        licence = next((path for path in blobs if re.match(r"(?i)(licen[cs]e|copying)[^/]*$", path)), None)
        terms = read_blob(Path(scratch), blobs[licence]) if licence else None
        scripts = [path for path in blobs if re.fullmatch(r"[\w./-]+\.py", path)]
        places = sorted(_lines_with(BACKWARD, Path(scratch), commit), key=_rank_of_place)
        programs = {place.rpartition(":")[0] for place in _lines_with(PROGRAM, Path(scratch), commit)}
        train = _training_script(places, programs, Path(scratch), commit)
    predictors = [path for path in scripts if re.search("(infer|eval|test).*seg", path)]
    cam_makers = [path for path in scripts if re.search("infer|(make|gen).*cam", path)]
    values = {
        "name": name,
        "url": json.dumps(url),
        "commit": commit,
        "licence": "none" if terms is None else next((v for k, v in LICENCES.items() if k in terms), f"see {licence}"),
        "train": f"{{repo:{train}}}" if re.fullmatch(r"[\w./-]+", train) else shlex.quote(f"repo/{train}"),
        "predict": min(predictors, key=lambda path: ("voc" not in path, len(path)), default="predict.py"),
        "infer": _likeliest([path for path in cam_makers if not LATER_STAGES.search(path)], train),
    }
    text = string.Template((SINGLE_STAGE if single_stage else TEMPLATE).read_text()).safe_substitute(values)
    _write(file, text)
    return file, places


def create_variant(bundled: Manifest, name: str, baseline: str, folder: Path) -> tuple[Path, dict[str, str]]:
    """Returns the manifest, and the variant's name for each of the baseline's repositories."""
    if baseline not in bundled.baselines:
        raise UserError(bundled.unknown("baseline", baseline, bundled.baselines))
    file, renamed = _new_file(bundled, name, folder), variants.repositories_of(bundled, name, baseline)
    if name in bundled.tables or bundled.repositories.keys() & renamed.values():
        raise UserError(f"the bundled manifest already has '{name}' or one of its checkouts. Choose another name.")
    patches = "\n".join(f"      {repository}: []" for repository in renamed.values())
    values = {"name": name, "baseline": baseline, "version": __version__, "patches": patches}
    _write(file, string.Template(VARIANT.read_text()).safe_substitute(values))
    return file, renamed


def uncommitted(folder: Path) -> list[str]:
    """The changes in a working tree, which a pin cannot include. There are none in a bare repository."""
    with contextlib.suppress(GitError):
        status = listed(folder, "--no-optional-locks", "status", "--porcelain", "-z", "--no-renames")
        return [line[3:] for line in status]
    return []


def _new_file(bundled: Manifest, name: str, folder: Path) -> Path:
    if not re.fullmatch(r"[a-z][a-z0-9_-]*", name) or name == "all" or yaml.safe_load(name) != name:
        raise UserError(f"'{name}' cannot name a baseline. Use a letter, then lower-case letters, digits, - and _.")
    if name in {*bundled.repositories, *bundled.baselines}:
        raise UserError(f"the bundled manifest already has '{name}'. Choose another name.")
    file = folder / "baselines.yaml"
    if file.exists():
        raise UserError(f"{file} exists. Choose another --output.")
    return file


def _write(file: Path, text: str) -> None:
    files = {file: text.encode(), file.with_name("manifest.schema.json"): schema.text().encode()}
    if not (attributes := file.with_name(".gitattributes")).exists():
        files[attributes] = b"# Git must not convert the line endings of a patch.\n*.patch -text\n"
    write_together(files)


def _rank_of_place(place: str) -> tuple[bool, bool, bool, int]:
    """A classifier for VOC comes first, then what lies higher in the tree."""
    path = place.lower()
    return bool(LATER_STAGES.search(path)), "coco" in path, "cam" not in path, path.count("/")


def _training_script(places: list[str], programs: set[str], folder: Path, commit: str) -> str:
    """The script of the first place, or the one that imports it: DeiT's descendants train in `engine.py`."""
    if not places:
        return "train.py"
    path = places[0].rpartition(":")[0]
    if path in programs:
        return path
    importers = _lines_with(f"^(from|import) (.*[ .])?{Path(path).stem}([ ,]|$)", folder, commit)
    return _likeliest(sorted(programs.intersection(place.rpartition(":")[0] for place in importers)), path)


def _lines_with(pattern: str, folder: Path, commit: str) -> list[str]:
    try:
        found = run_git(folder, "grep", "--no-color", "--no-column", "-nzE", pattern, commit, "--", "*.py")
    except GitError:  # there is none
        return []
    places = re.findall(rf"^{commit}:([^\0\n]+)\0(\d+)\0", found.decode(errors="replace"), re.MULTILINE)
    return [f"{path}:{line}" for path, line in places]


def _likeliest(paths: list[str], otherwise: str) -> str:
    return min(paths, key=lambda path: ("cam" not in path.lower(), len(path)), default=otherwise)
