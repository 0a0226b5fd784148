"""Where a file of initial weights comes from: one class for each kind of source."""

import importlib.util
import re
import shutil
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar

from filelock import FileLock

from hfpl_patch.core import hub
from hfpl_patch.core.download import download, extract
from hfpl_patch.core.errors import UserError
from hfpl_patch.core.files import file_digest, read_record, replacing, write_record
from hfpl_patch.core.workspace import Workspace
from hfpl_patch.manifest.model import Weights

DRIVE_PAGE = r"https://drive\.google\.com/file/d/([\w-]+)"
DRIVE_FILE = "https://drive.usercontent.google.com/download?id={}&export=download&confirm=t"
HUB_NOTE, HUB_NOTE_VERSION = "source.json", 1


@dataclass(frozen=True)
class Source:
    """A file that the user gets in a browser and adds to the workspace. The other kinds refine this one."""

    workspace: Workspace
    name: str
    weights: Weights

    state_if_missing: ClassVar[str] = "to add"
    is_given: ClassVar[bool] = False  # by --weights
    is_fetched_by_runs: ClassVar[bool] = False

    @property
    def address(self) -> str:
        """How records name it."""
        return self.weights.source

    @property
    def advice(self) -> str:
        """What to do if the file is missing."""
        return f"Get {self.weights.about} from {self.address}, then run `hfpl-patch weights add {self.name} FILE`."

    @property
    def place(self) -> Path:
        """Where the file is expected."""
        return self.workspace.weights / self.weights.file

    def locate(self) -> Path | None:
        """The file itself, or the one that it is converted from."""
        converter = self.weights.converter
        places = [self.place, *([self.place.with_name(Path(converter.reads).name)] if converter else [])]
        return next((place for place in places if place.is_file()), None)

    def fetch(self, scratch: Path) -> Path:
        """Get the file from its source. The result may lie in the folder `scratch`."""
        raise UserError(f"{self.weights.file} has no direct link. {self.advice}")


class Url(Source):
    state_if_missing = "to download"

    @property
    def advice(self) -> str:
        return f"Run `hfpl-patch weights download {self.name}`."

    def fetch(self, scratch: Path) -> Path:
        file = download(self.address, self.workspace.downloads, self.weights.sha256_prefix)
        if self.weights.converter is None:
            return file
        extract(file, scratch)
        wanted = Path(self.weights.converter.reads).name
        return next(scratch.rglob(wanted), scratch / wanted)


class Drive(Url):
    """A file on Google Drive, which refuses scripts once a file has been downloaded too often in a day."""

    def fetch(self, scratch: Path) -> Path:
        url = DRIVE_FILE.format(re.findall(DRIVE_PAGE, self.address)[0])
        try:
            return download(url, self.workspace.downloads, self.weights.sha256_prefix, name=self.weights.file)
        except UserError as error:
            by_hand = Source(self.workspace, self.name, self.weights).advice
            raise UserError(f"Google Drive did not give {self.weights.file}: {error} {by_hand}") from error


class Package(Source):
    """A file that comes with an installed package."""

    @property
    def advice(self) -> str:
        return f"Install the package {str(self.weights.package).partition('/')[0]}."

    def locate(self) -> Path | None:
        package, _, rest = str(self.weights.package).partition("/")
        spec = importlib.util.find_spec(package)  # which imports nothing
        places = spec.submodule_search_locations if spec else None
        return next((Path(place, rest) for place in places or [] if Path(place, rest).is_file()), None)


@dataclass(frozen=True)
class OwnFile(Source):
    """The file of `--weights NAME=FILE`, which is read where it is."""

    path: Path

    is_given = True

    @property
    def address(self) -> str:
        return str(self.path)

    @property
    def advice(self) -> str:
        return f"Give --weights {self.name}= a file, or a model on the Hugging Face hub as hf:OWNER/MODEL."

    @property
    def place(self) -> Path:
        return self.path

    def locate(self) -> Path | None:
        return self.path if self.path.is_file() else None


@dataclass(frozen=True)
class Hub(Source):
    """The model of `--weights NAME=hf:...`.

    The workspace keeps a copy of the first download. A later run therefore needs no network, and trains from the same
    weights even if the model's branch has moved on.
    """

    model: hub.Model

    state_if_missing = "to download"
    is_given = is_fetched_by_runs = True

    @property
    def address(self) -> str:
        note = read_record(self.place.with_name(HUB_NOTE), HUB_NOTE_VERSION)
        return str(note["source"] if note else self.model)

    @property
    def advice(self) -> str:
        return f"The run downloads {self.model}."

    @property
    def place(self) -> Path:
        folder = f"{self.model.repository}@{self.model.revision}".replace("/", "--")
        return self.workspace.weights / "hub" / folder / "weights"

    def locate(self) -> Path | None:
        return self.place if self.place.is_file() else None

    def download(self) -> hub.Download:
        return hub.download(self.model)

    def fetch(self, scratch: Path) -> Path:
        found = self.download()
        self.place.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(self.place.with_name(".lock")):
            if not self.place.exists():
                write_record(self.place.with_name(HUB_NOTE), HUB_NOTE_VERSION, {"source": str(found.model)})
                with replacing(self.place) as partial:
                    shutil.copyfile(found.file, partial)
        return self.place


class PinnedHub(Hub):
    """A model on the hub that the manifest names, with its revision and its checksum."""

    is_given = False

    @property
    def address(self) -> str:
        return self.weights.source

    @property
    def advice(self) -> str:
        return f"Run `hfpl-patch weights download {self.name}`, or give a copy with --weights {self.name}=FILE."

    def locate(self) -> Path | None:
        added = self.workspace.weights / self.weights.file
        return added if added.is_file() else super().locate()

    def download(self) -> hub.Download:
        try:
            found = super().download()
        except UserError as error:
            raise UserError(f"{error} For that, pass --weights {self.name}=FILE.") from error
        if not file_digest(found.file).startswith(self.weights.sha256_prefix or ""):
            raise UserError(f"{found.file} does not have the checksum of {self.address}. Delete it and try again.")
        return found


def source_of(workspace: Workspace, name: str, weights: Weights, given: str | None = None) -> Source:
    """The source that --weights has `given`, or else the manifest's."""
    if given and given.startswith(hub.SCHEME):
        return Hub(workspace, name, weights, hub.Model.named(given))
    if given:
        return OwnFile(workspace, name, weights, Path(given))
    if weights.source.startswith(hub.SCHEME):
        return PinnedHub(workspace, name, weights, hub.Model.named(weights.source))
    if weights.package:
        return Package(workspace, name, weights)
    if re.match(DRIVE_PAGE, weights.source):
        return Drive(workspace, name, weights)
    return (Url if weights.direct else Source)(workspace, name, weights)


def scratch_folder(workspace: Workspace) -> "tempfile.TemporaryDirectory[str]":
    workspace.downloads.mkdir(parents=True, exist_ok=True)
    return tempfile.TemporaryDirectory(dir=workspace.downloads)
