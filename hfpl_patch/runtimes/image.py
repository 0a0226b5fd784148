"""The image that steps run in, tagged by what it is built from."""

import tarfile
import tempfile
from dataclasses import dataclass
from pathlib import Path

import docker

from ..errors import UserError
from ..files import BUNDLED, digest, file_digest
from .base import Sink
from .engine import explained

CONTEXT = {"Dockerfile": "Dockerfile", "collect-wheels.sh": "collect-wheels.sh", "requirements.txt": "modern.txt"}
SOURCES = BUNDLED / "docker"


@dataclass(frozen=True)
class Image:
    base: str | None = None
    wheelhouse: Path | None = None

    @property
    def tag(self) -> str:
        """The wheelhouse has no part in it: the lock file names the same versions either way."""
        content = [self.base, *(file_digest(SOURCES / source) for source in CONTEXT.values())]
        return f"hfpl-patch:modern-{digest(content)[:12]}"

    def find(self, client: docker.DockerClient) -> str | None:
        """The id of the built image."""
        with explained():
            try:
                return client.images.get(self.tag).id
            except docker.errors.ImageNotFound:
                return None

    def build(self, client: docker.DockerClient, sink: Sink) -> None:
        wheels = sorted(self.wheelhouse.glob("*.whl")) if self.wheelhouse else []
        if self.wheelhouse and not wheels:
            raise UserError(f"{self.wheelhouse} holds no wheels. Fill it with `hfpl-patch image wheelhouse`.")
        with tempfile.TemporaryFile() as context, explained():
            with tarfile.open(fileobj=context, mode="w", dereference=True) as archive:
                for name, source in CONTEXT.items():
                    archive.add(SOURCES / source, name)
                for wheel in wheels:
                    archive.add(wheel, f"wheelhouse/{wheel.name}")
            context.seek(0)
            for event in client.api.build(
                fileobj=context,
                custom_context=True,
                tag=self.tag,
                buildargs={"BASE_IMAGE": self.base} if self.base else {},
                network_mode="none" if wheels else None,
                rm=True,
                forcerm=True,
                decode=True,
            ):
                sink(event.get("stream", "").encode())
                if "error" in event:
                    raise UserError(
                        f"building {self.tag} failed: {event['error'].strip()}\n"
                        "Without internet access, pass --base-image and --wheelhouse."
                    )
