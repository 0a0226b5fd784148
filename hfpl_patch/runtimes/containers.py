"""Steps as Docker containers."""

import contextlib
import os
import shutil
from functools import cached_property
from pathlib import Path

import psutil
from docker.models.containers import Container
from docker.types import DeviceRequest, LogConfig, Mount

import docker
from hfpl_patch.core.errors import UserError
from hfpl_patch.runtimes import layer, processes
from hfpl_patch.runtimes.base import Job, Sink
from hfpl_patch.runtimes.engine import connect, explained, is_podman
from hfpl_patch.runtimes.image import Image
from hfpl_patch.runtimes.nvidia import as_uuids, visible_gpus

MIN_SHARED_MEMORY = 8 << 30  # batches and whole models pass through it; Docker's default is 64 MB
LABEL = "hfpl-patch.step"
# Where NVIDIA's runtime is the engine's default, a base image can ask for every GPU by itself.
NO_GPUS = {"NVIDIA_VISIBLE_DEVICES": "void", "CUDA_VISIBLE_DEVICES": ""}


def stop_all(folder: Path) -> None:
    client = connect()
    with explained():
        for container in client.containers.list(all=True, filters={"label": f"{LABEL}={folder}"}, ignore_removed=True):
            container.remove(force=True)


class DockerRuntime:
    name = "docker"

    def __init__(self, image: Image) -> None:
        self.image = image

    @cached_property
    def client(self) -> docker.DockerClient:
        return connect()

    def __getstate__(self) -> dict[str, Image]:
        """A job on another machine opens its own connection."""
        return {"image": self.image}

    def identity(self) -> dict[str, str]:
        return self.image.identity()

    def is_ready(self, modules: list[str]) -> bool:
        if self.image.find(self.client) is not None:
            return True
        self.image.require_room(self.client)
        return False

    def prepare(self, modules: list[str], sink: Sink) -> dict[str, str]:
        if not self.is_ready(modules):
            self.image.build(self.client, sink)
        return {**self.identity(), "image_id": self.image.find(self.client) or ""}

    def with_packages(self, packages: tuple[str, ...]) -> "DockerRuntime":
        return DockerRuntime(layer.with_packages(self.image, packages))

    def gpus(self) -> list[str]:
        return visible_gpus()

    def run(self, job: Job, sink: Sink) -> int:
        with explained():
            container = self._create(job)
        try:
            with explained():
                output = container.attach(stream=True)
                container.start()
                for chunk in output:
                    sink(chunk)
                return int(container.wait()["StatusCode"])
        finally:
            with contextlib.suppress(UserError), explained():
                container.remove(force=True)

    def interact(self, job: Job, command: list[str]) -> int:
        """The docker command joins the terminal to the container, since it handles raw keys and resizing."""
        if shutil.which("docker") is None:
            raise UserError("a shell in Docker needs the `docker` command. Install it, or pass --runtime local.")
        with explained():
            container = self._create(job, command)
        try:
            return processes.interact(
                ["docker", "start", "--attach", "--interactive", str(container.id)], {**os.environ}, job
            )
        finally:
            with contextlib.suppress(UserError), explained():
                container.remove(force=True)

    def _create(self, job: Job, interactive: list[str] | None = None) -> Container:
        # Host paths keep their names inside, so the links in the working directory still resolve.
        mounts = [Mount(str(path), str(path), type="bind", read_only=True) for path in job.readable]
        mounts.append(Mount(str(job.writable), str(job.writable), type="bind"))
        # Under rootless Docker the container's root already is the caller.
        rootless = "name=rootless" in (self.client.info().get("SecurityOptions") or [])
        # torch asks for a user name and a home, and the caller has neither in the image.
        environment = {"HOME": "/tmp", "USER": "hfpl", **job.environment}
        requests = [self._request(job.gpus)] if job.gpus else []
        if not requests:
            environment |= NO_GPUS
        elif not any(name.isdecimal() for name in requests[0].device_ids):  # indices would count anew inside
            # On WSL 2 a container sees every GPU, whichever it has asked for.
            environment["CUDA_VISIBLE_DEVICES"] = ",".join(requests[0].device_ids)
        return self.client.containers.create(
            self.image.tag,
            interactive or ["python", *job.arguments],
            stdin_open=bool(interactive),
            tty=bool(interactive) and os.isatty(0) and os.isatty(1),
            working_dir=str(job.cwd),
            environment=environment,
            mounts=mounts,
            user=None if rootless else f"{os.getuid()}:{os.getgid()}",
            group_add=[] if rootless else [str(group) for group in os.getgroups()],
            network_mode="none",
            shm_size=max(MIN_SHARED_MEMORY, psutil.virtual_memory().total // 2),
            device_requests=requests,
            init=True,
            log_config=LogConfig(type="none"),
            labels={LABEL: str(job.writable)},
        )

    def _request(self, gpus: list[str]) -> DeviceRequest:
        """Ask for GPUs by UUID: our indices may count within a batch job, but the engine's count over the machine."""
        if is_podman(self.client):
            raise UserError(
                "this engine is Podman, which ignores Docker's request for GPUs. "
                "Use Docker, --runtime apptainer or --runtime local, or pass --gpus none."
            )
        names = as_uuids(gpus)
        if "SLURM_JOB_ID" in os.environ and any(name.isdecimal() for name in names):
            raise UserError(
                "nvidia-smi does not tell which of the machine's GPUs belong to this Slurm job, so Docker might "
                "take another job's. Put a working nvidia-smi on the PATH, or use --runtime apptainer."
            )
        return DeviceRequest(device_ids=names, capabilities=[["gpu"]])
