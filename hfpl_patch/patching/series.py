"""Works out what a patch series makes of a pin, without touching any working tree."""

import codecs
import functools
import os
import re
import tempfile
from pathlib import Path

from unidiff import PatchSet, UnidiffParseError

from hfpl_patch.core.errors import UserError, raise_all
from hfpl_patch.core.files import PACKAGE
from hfpl_patch.patching.git import GitError, blob_hash, read_blob, run_git, tree_blobs

INJECTED = ("losses", "hooks", "compat")
INJECTED_INIT = b'"""Added by hfpl-patch."""\n\nfrom .compat import install\n\ninstall()\n'
NO_FILE = "0" * 40
DIFF_START = re.compile(rb"^(diff --git |diff -\w+ .*\n--- |--- .*\n\+\+\+ )", re.MULTILINE)
Files = dict[str, bytes | None]  # by path; None: there is no such file


def injected_files(overlay: str | None = None) -> dict[str, bytes]:
    """The package `hfpl` that patched scripts import, and the scripts of a repository's `overlay`."""
    sources = sorted(path for part in INJECTED for path in (PACKAGE / part).rglob("*.py"))
    files = {f"hfpl/{path.relative_to(PACKAGE).as_posix()}": path.read_bytes() for path in sources}
    readme = Path(__file__).with_name("injected_readme.md").read_bytes()
    return {"hfpl/README.md": readme, "hfpl/__init__.py": INJECTED_INIT, **files, **_overlaid(overlay)}


def _overlaid(overlay: str | None) -> dict[str, bytes]:
    return {path.name: path.read_bytes() for path in sorted((PACKAGE / overlay).glob("*.py"))} if overlay else {}


def overlay_blobs(overlay: str | None) -> dict[str, str]:
    return {path: blob_hash(content) for path, content in _overlaid(overlay).items()}


def with_injected(folder: Path, commit: str, overlay: str | None = None) -> str:
    """The tree of a commit together with `hfpl/`. A variant's series starts from it, and so may change those files."""
    with tempfile.TemporaryDirectory() as scratch:
        elsewhere = {"GIT_INDEX_FILE": f"{scratch}/index"}
        files = injected_files(overlay)
        for number, content in enumerate(files.values()):
            Path(scratch, str(number)).write_bytes(content)
        copies = [f"{scratch}/{number}" for number in range(len(files))]
        blobs = run_git(folder, "hash-object", "-w", "--no-filters", *copies).decode().split()
        entries = [part for pair in zip(blobs, files, strict=True) for part in ("--cacheinfo", "100644", *pair)]
        run_git(folder, "read-tree", commit, environment=elsewhere)
        run_git(folder, "update-index", "--add", *entries, environment=elsewhere)
        return run_git(folder, "write-tree", "--missing-ok", environment=elsewhere).decode().strip()


def content_of(patch: Path) -> bytes:
    """A patch as git wrote it, also if Windows has since saved it as UTF-16, with a byte order mark or with CRLF."""
    content = patch.read_bytes()
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        content = content.decode("utf-16", errors="replace").encode()
    content = content.removeprefix(codecs.BOM_UTF8)
    # Git never ends this line of a header with CR, even for a file whose own lines have one.
    return content.replace(b"\r\n", b"\n") if re.search(rb"(?m)^\+\+\+ .*\r\n@@ ", content) else content


def modes_and_links(patch: Path) -> list[str]:
    """What a patch changes besides the content of regular files, in words."""
    found = []
    for path, header in re.findall(
        rb"(?m)^diff --git \"?a/(.*?)\"? \"?b/.*\n((?:[a-z].*\n)*?)(?=---|diff |$)", content_of(patch)
    ):
        if re.search(rb"(?m) 1[26]0000$", header):
            found.append(f"changes the link or submodule {os.fsdecode(path)}")
        elif re.search(rb"(?m)^new (mode|file mode 100755)", header):
            found.append(f"sets the mode of {os.fsdecode(path)}")
    return found


def preface(patch: Path) -> bytes:
    """All that stands in front of the diff."""
    return DIFF_START.split(content_of(patch), maxsplit=1)[0]


def reason(patch: Path) -> str:
    return preface(patch).decode(errors="replace").strip()


def parse(patch: Path) -> PatchSet:
    diff = content_of(patch)[len(preface(patch)) :]
    try:
        return PatchSet(re.findall(r"[^\n]*\n", diff.decode("latin-1")))
    except UnidiffParseError as error:
        raise UserError(f"{patch.name} is not a valid diff: {error}") from error


def quoted_upstream(patch: Path) -> list[str]:
    """Where a patch carries text that is not ours. Bundled patches must have none."""
    found = []
    for file in parse(patch):
        for hunk in file:
            kinds = {
                "a hunk heading": bool(hunk.section_header.strip()),
                "a context line": any(line.is_context for line in hunk),
                "a removed line": any(line.is_removed for line in hunk),
            }
            found += [f"{patch.name} has {k} at {file.path}:{hunk.source_start}" for k in kinds if kinds[k]]
    return found


def patched_files(folder: Path, commit: str, patches: list[Path]) -> Files:
    """The content of each file that the series changes."""
    trees = _trees(folder, commit, patches)
    first, last = trees[0], trees[-1]
    changed = sorted(path for path in {*first, *last} if first.get(path) != last.get(path))
    return {path: read_blob(folder, last.get(path)) for path in changed}


def versions(folder: Path, commit: str, patches: list[Path]) -> list[Files]:
    """The files that the series touches: before the first patch, and after each."""
    trees = _trees(folder, commit, patches)
    touched = sorted({path for tree in trees for path, _ in tree.items() ^ trees[0].items()})
    read = functools.cache(lambda blob: read_blob(folder, blob))
    return [{path: read(tree.get(path)) for path in touched} for tree in trees]


def stated_results(patches: list[Path]) -> dict[str, str]:
    """The blob hash of each file after a series without context, as its patches state them. Needs no checkout."""
    return {path: after for patch in patches for path, (_, after) in _expected_blobs(patch).items()}


def _trees(folder: Path, commit: str, patches: list[Path]) -> list[dict[str, str]]:
    trees, problems = [tree_blobs(folder, commit)], []
    with tempfile.TemporaryDirectory() as scratch:
        tree = commit
        for patch in patches:
            try:
                tree, blobs = _applied(folder, tree, trees[-1], patch, Path(scratch))
                trees.append(blobs)
            except UserError as error:
                problems.append(f"{patch.parent.name}/{error}")
    raise_all(problems)
    return trees


def _applied(folder: Path, tree: str, blobs: dict[str, str], patch: Path, scratch: Path) -> tuple[str, dict[str, str]]:
    """The tree after one patch, and its files. The patch is tried as it is first, since CRLF may be right for them."""
    expected, index = _expected_blobs(patch), {"GIT_INDEX_FILE": f"{scratch}/index"}
    _verify(patch, {path: before for path, (before, _) in expected.items()}, blobs, "before")
    flags = ["--cached", "--whitespace=nowarn", "--no-ignore-whitespace", *(["--unidiff-zero"] if expected else [])]

    def attempt(file: Path) -> tuple[str, dict[str, str]]:
        try:
            run_git(folder, "read-tree", tree, environment=index)
            run_git(folder, "apply", *flags, str(file), environment=index)
            result = run_git(folder, "write-tree", "--missing-ok", environment=index).decode().strip()
        except GitError as error:
            raise UserError(f"{patch.name} does not apply: {error}") from error
        found = tree_blobs(folder, result)
        _verify(patch, {path: after for path, (_, after) in expected.items()}, found, "after")
        return result, found

    try:
        return attempt(patch)
    except UserError:
        if content_of(patch) == patch.read_bytes():
            raise
    (scratch / "restored").write_bytes(content_of(patch))
    try:
        return attempt(scratch / "restored")
    except UserError as error:
        raise UserError(
            f"{str(error).rstrip('.')}. It was saved with CRLF line endings or in another encoding, which may have "
            "changed its lines. Write it again with `git diff --output=FILE`, and add `*.patch -text` to "
            ".gitattributes."
        ) from error


def _expected_blobs(patch: Path) -> dict[str, tuple[str, str]]:
    """A hunk without context applies anywhere, even twice: only the blob hashes before and after can refuse it."""
    expected = {}
    for file in parse(patch):
        is_whole = "/dev/null" in (file.source_file, file.target_file)
        if is_whole or all(any(line.is_context for line in hunk) for hunk in file):
            continue
        hashes = re.search(r"^index ([0-9a-f]+)\.\.([0-9a-f]+)", str(file.patch_info), re.MULTILINE)
        if hashes is None:
            raise UserError(
                f"{patch.name} has neither context nor blob hashes for {file.path}. Make it with `git diff`."
            )
        try:
            expected[_path(file.target_file)] = hashes[1], hashes[2]
        except ValueError as error:
            raise UserError(f"{patch.name} is not a valid diff: it has the damaged name {file.target_file}.") from error
    return expected


def _path(name: str) -> str:
    """Of git's 'b/path', which it quotes as C does if it has unusual bytes."""
    raw = name.encode("latin-1")
    return os.fsdecode(codecs.escape_decode(raw[1:-1])[0] if name.startswith('"') else raw).partition("/")[2]


def _verify(patch: Path, expected: dict[str, str], blobs: dict[str, str], when: str) -> None:
    for path, blob in expected.items():
        if not (found := blobs.get(path, NO_FILE)).startswith(blob):
            raise UserError(
                f"{patch.name} does not apply: {when} it, {path} should be "
                f"blob {blob[:12]} but is {found[:12]}. Make the patch again from the pin."
            )
