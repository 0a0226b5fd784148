"""The image that steps run in, tagged by what it is built from."""

import contextlib
import re
import shutil
import subprocess
import tarfile
import tempfile
from dataclasses import dataclass
from pathlib import Path

import docker
from hfpl_patch.core.errors import UserError
from hfpl_patch.core.files import BUNDLED, digest, file_digest, replacing
from hfpl_patch.runtimes.base import Sink
from hfpl_patch.runtimes.engine import data_folder, explained
from hfpl_patch.runtimes.stacks import STACKS

SOURCES = BUNDLED / "docker"
PYTHON = {name: stack.python for name, stack in STACKS.items()}
BUILD_GB = 30  # the engine holds the wheels, and the packages of both stages, some of it twice


@dataclass(frozen=True)
class Image:
    base: str | None = None
    wheelhouse: Path | None = None
    stack: str = "modern"
    check_disk: bool = True

    @property
    def context(self) -> dict[str, Path]:
        scripts = {name: SOURCES / name for name in ("Dockerfile", "collect-wheels.sh")}
        return {**scripts, "requirements.txt": SOURCES / f"{self.stack}.txt"}

    @property
    def tag(self) -> str:
        """The wheelhouse has no part in it: the lock file names the same versions either way."""
        return f"hfpl-patch:{self.stack}-{digest([self.base, *map(file_digest, self.context.values())])[:12]}"

    @property
    def built_on(self) -> str:
        return self.base or f"python:{PYTHON[self.stack]}-slim-bookworm"

    @property
    def options(self) -> str:
        """Those that name this image to `hfpl-patch image`."""
        return f"--stack {self.stack}"

    @property
    def archive_name(self) -> str:
        return self.tag.replace(":", "-") + ".tar"

    def identity(self) -> dict[str, str]:
        return {"stack": self.stack, "image": self.tag}

    def find(self, client: docker.DockerClient) -> str | None:
        """The id of the built image."""
        with explained():
            try:
                return client.images.get(self.tag).id
            except docker.errors.ImageNotFound:
                return None

    def require_room(self, client: docker.DockerClient) -> None:
        """Raise if the engine's disk is known to be too small for a build, which would find out after its download."""
        folder = data_folder(client) if self.check_disk else None
        if folder and (free := shutil.disk_usage(folder).free / 1e9) < BUILD_GB:
            raise UserError(
                f"Docker's folder {folder} has {free:.0f} GB free; building the image takes about {BUILD_GB} GB at its "
                "peak, and leaves 7. Free some space (see `docker system df`), or pass --no-check-disk."
            )

    def build(self, client: docker.DockerClient, sink: Sink) -> None:
        """Build and tag the image, and remove the stage that installed its packages."""
        wheels = self._wheels()
        log: list[str] = []
        with tempfile.TemporaryFile() as context, explained():
            with tarfile.open(fileobj=context, mode="w", dereference=True) as archive:
                self._add_instructions(archive)
                for wheel in wheels:
                    archive.add(wheel, f"wheelhouse/{wheel.name}")
            context.seek(0)
            events = client.api.build(
                fileobj=context,
                custom_context=True,
                tag=self.tag,
                buildargs={"BASE_IMAGE": self.built_on},
                network_mode="none" if wheels else None,
                rm=True,
                forcerm=True,
                decode=True,
            )
            try:
                for event in events:
                    log.append(event.get("stream", ""))
                    sink(log[-1].encode())
                    if "error" in event:
                        cure = self._cure("".join(log) + event["error"])
                        raise UserError(f"building {self.tag} failed: {event['error'].strip()}\n{cure}")
            finally:
                _remove_unused(client, _images_made("".join(log)))

    def _add_instructions(self, archive: tarfile.TarFile) -> None:
        for name, source in self.context.items():
            archive.add(source, name)

    def _cure(self, log: str) -> str:
        python = PYTHON[self.stack]
        if "No space left on device" in log:
            return f"The engine's disk is full. A build needs about {BUILD_GB} GB: see `docker system df`."
        if self.wheelhouse is None:
            return f"Offline, pass --wheelhouse and a --base-image with Python {python}."
        if missing := re.search(r"No matching distribution found for (\S+)", log):
            return (
                f"{self.wheelhouse} has no wheel of {missing[1]} that fits the base image, whose Python must be "
                f"{python}. Fill it again with `hfpl-patch image wheelhouse --stack {self.stack}` and that Python."
            )
        if self.base is None:
            return f"The default base image needs the network. Offline, pass a --base-image with Python {python}."
        return f"Check that the engine has {self.base}, and that it holds Python {python} with pip and venv."

    def _wheels(self) -> list[Path]:
        """List the wheelhouse's wheels, if there is one. Raises if they are not this stack's."""
        if self.wheelhouse is None:
            return []
        wheels = sorted(self.wheelhouse.glob("*.whl"))
        cure = f"Fill it with `hfpl-patch image wheelhouse --stack {self.stack}`."
        if not wheels:
            raise UserError(f"{self.wheelhouse} holds no wheels. {cure}")
        for version in re.findall(r"^torch==([\d.]+)", self.context["requirements.txt"].read_text(), re.MULTILINE):
            if not any(wheel.name.startswith(f"torch-{version}") for wheel in wheels):
                raise UserError(f"{self.wheelhouse} lacks torch {version}, which the {self.stack} stack has. {cure}")
        return wheels

    def export(self, client: docker.DockerClient, folder: Path) -> Path:
        """What `docker save` writes, for a machine without Docker."""
        with explained(), replacing(folder / self.archive_name) as partial, partial.open("wb") as file:
            file.writelines(client.images.get(self.tag).save(named=self.tag))
        return folder / self.archive_name

    def collect_wheels(self, python: str, folder: Path) -> None:
        wanted = f"linux {PYTHON[self.stack]}"
        question = "import sys; print(sys.platform, '%d.%d' % sys.version_info[:2])"
        if subprocess.run([python, "-c", question], capture_output=True, text=True).stdout.strip() != wanted:
            raise UserError(f"the {self.stack} image has Python {PYTHON[self.stack]} on Linux. Pass such a --python.")
        script, lock = self.context["collect-wheels.sh"], self.context["requirements.txt"]
        if subprocess.run(["sh", script, python, lock, folder.resolve()]).returncode != 0:
            raise UserError("pip could not collect every wheel; its message is above.")


def _images_made(log: str) -> list[str]:
    """List the images that a build's instructions gave, oldest first. What FROM gives is not the build's own."""
    made = []
    is_base = True
    for line in log.splitlines():
        if step := re.match(r"Step \d+/\d+ : (\w+)", line):
            is_base = step[1] == "FROM"
        elif (result := re.fullmatch(r" ---> ([0-9a-f]{12})", line)) and not is_base:
            made.append(result[1])
    return made


def _remove_unused(client: docker.DockerClient, images: list[str]) -> None:
    """Remove those images that have no tag. The engine refuses any that an image or a container still needs."""
    for image in reversed(images):
        with contextlib.suppress(UserError), explained():
            if not client.images.get(image).tags:
                client.images.remove(image, noprune=True)
