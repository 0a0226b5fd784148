"""Our image with the further packages of one repository on top. The image below keeps its tag."""

import io
import re
import tarfile
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import docker
from hfpl_patch.core.errors import UserError
from hfpl_patch.core.files import digest
from hfpl_patch.manifest.model import PINNED
from hfpl_patch.runtimes.base import Sink
from hfpl_patch.runtimes.image import PYTHON, Image

# Without their dependencies, so that no version is left to chance.
DOCKERFILE = """\
ARG BASE_IMAGE
FROM ${{BASE_IMAGE}}
COPY . /opt/more/
RUN pip install --no-cache-dir --no-deps {source} {packages}
"""


@dataclass(frozen=True)
class Layer(Image):
    packages: tuple[str, ...] = ()

    @property
    def below(self) -> Image:
        return Image(base=self.base, wheelhouse=self.wheelhouse, stack=self.stack, check_disk=self.check_disk)

    @property
    def tag(self) -> str:
        return f"{self.below.tag}-with-{digest(self.packages)[:12]}"

    @property
    def built_on(self) -> str:
        return self.below.tag

    @property
    def options(self) -> str:
        return " ".join([self.below.options, *(f"--package {package}" for package in self.packages)])

    def require_room(self, client: docker.DockerClient) -> None:
        if self.below.find(client) is None:
            self.below.require_room(client)

    def build(self, client: docker.DockerClient, sink: Sink) -> None:
        self._wheels()  # so that a missing one is found before the long build
        if self.below.find(client) is None:
            self.below.build(client, sink)
        super().build(client, sink)

    def _add_instructions(self, archive: tarfile.TarFile) -> None:
        source = "--no-index --find-links /opt/more/wheelhouse" if self.wheelhouse else ""
        content = DOCKERFILE.format(source=source, packages=" ".join(self.packages)).encode()
        entry = tarfile.TarInfo("Dockerfile")
        entry.size = len(content)
        archive.addfile(entry, io.BytesIO(content))

    def _wheels(self) -> list[Path]:
        if self.wheelhouse is None:
            return []
        found = []
        for package in self.packages:
            name, _, version = package.partition("==")
            start = re.compile(rf"{re.sub(r'[-_.]+', '[_.]', name)}-{re.escape(version)}-", re.IGNORECASE)
            wheels = [wheel for wheel in sorted(self.wheelhouse.glob("*.whl")) if start.match(wheel.name)]
            if not wheels:
                raise UserError(
                    f"{self.wheelhouse} has no wheel of {package}. With Python {PYTHON[self.stack]} on Linux, "
                    f"run `pip wheel --no-deps --wheel-dir {self.wheelhouse} {package}`."
                )
            found += wheels
        return found

    def _cure(self, log: str) -> str:
        return (
            f"Check that {', '.join(self.packages)} exist for Python {PYTHON[self.stack]}. The image has no compiler: "
            "offline, or for a package that must be compiled, put its wheel into a --wheelhouse."
        )


def with_packages(image: Image, packages: Iterable[str]) -> Image:
    pins = tuple(sorted(packages))
    if loose := [package for package in pins if not re.fullmatch(PINNED, package)]:
        raise UserError(f"a package needs its exact version, as in texttable==1.7.0; got '{loose[0]}'.")
    if not pins:
        return image
    return Layer(image.base, image.wheelhouse, image.stack, image.check_disk, packages=pins)
