"""Steps in Apptainer, from a conversion of the Docker image."""

import csv
import io
import os
import shutil
import subprocess
import tempfile
from pathlib import Path

from filelock import FileLock

from hfpl_patch.core.errors import UserError
from hfpl_patch.runtimes import layer, processes
from hfpl_patch.runtimes.base import Job, Sink
from hfpl_patch.runtimes.containers import DockerRuntime
from hfpl_patch.runtimes.engine import connect
from hfpl_patch.runtimes.image import Image
from hfpl_patch.runtimes.nvidia import visible_gpus

PASSED = "APPTAINERENV_"  # Apptainer passes on the variables that start with this, and clears all others
CONVERTING = "converting-"


class ApptainerRuntime:
    name = "apptainer"

    def __init__(self, image: Image, folder: Path) -> None:
        self.image = image
        self.archive = folder / image.archive_name
        self.sif = self.archive.with_suffix(".sif")

    def identity(self) -> dict[str, str]:
        return self.image.identity()

    def is_ready(self, modules: list[str]) -> bool:
        if shutil.which("apptainer") is None:
            raise UserError("apptainer was not found. Install version 1.1 or later, or load its module.")
        if not self.sif.exists() and not self.archive.exists():
            try:
                connect()
            except UserError as error:
                raise UserError(
                    f"{self.sif} is missing, and there is no Docker engine to make it from. On a machine with Docker, "
                    f"run `hfpl-patch image export DIR {self.image.options}`, and copy the file to {self.archive}"
                ) from error
            DockerRuntime(self.image).is_ready(modules)
        return self.sif.exists()

    def prepare(self, modules: list[str], sink: Sink) -> dict[str, str]:
        if not self.is_ready(modules):
            self.sif.parent.mkdir(parents=True, exist_ok=True)
            with FileLock(self.sif.with_name(".lock")):
                if not self.sif.exists():
                    self._convert(sink)
        return self.identity()

    def _convert(self, sink: Sink) -> None:
        """Make the SIF file from the exported archive, or else from the Docker engine's image."""
        for leftover in self.sif.parent.glob(f"{CONVERTING}*"):  # of a conversion that was killed
            shutil.rmtree(leftover, ignore_errors=True)
        source = f"docker-archive:{self.archive.name}"  # relative, as a colon in the path would start a tag
        if not self.archive.exists():
            source = f"docker-daemon:{DockerRuntime(self.image).prepare([], sink)['image']}"
        sink(f"Converting {source}\n".encode())
        # It unpacks the whole image, for which /tmp is often too small.
        with tempfile.TemporaryDirectory(prefix=CONVERTING, dir=self.sif.parent) as scratch:
            partial = Path(scratch) / self.sif.name
            result = subprocess.run(
                ["apptainer", "build", "--disable-cache", partial, source],  # the cache is a copy in the user's home
                cwd=self.sif.parent,
                env={"APPTAINER_TMPDIR": scratch, **os.environ},
                capture_output=True,
                text=True,
            )
            if result.returncode != 0:
                raise UserError(f"apptainer could not convert {source}: {result.stderr.strip()[-1000:]}")
            partial.replace(self.sif)

    def with_packages(self, packages: tuple[str, ...]) -> "ApptainerRuntime":
        return ApptainerRuntime(layer.with_packages(self.image, packages), self.sif.parent)

    def gpus(self) -> list[str]:
        return visible_gpus()

    def run(self, job: Job, sink: Sink) -> int:
        with tempfile.TemporaryDirectory() as scratch:
            return processes.run(self._command(job, scratch), self._environment(job), job, sink)

    def interact(self, job: Job, command: list[str]) -> int:
        with tempfile.TemporaryDirectory() as scratch:
            return processes.interact(self._command(job, scratch, command), self._environment(job), job)

    def _environment(self, job: Job) -> dict[str, str]:
        inherited = {key: value for key, value in os.environ.items() if not key.startswith((PASSED, "SINGULARITYENV_"))}
        inside = {"USER": "hfpl", **job.environment, **processes.device_variables(job)}
        inside[processes.MARK] = str(job.writable)
        return inherited | {PASSED + name: value for name, value in inside.items()}

    def _command(self, job: Job, scratch: str, program: list[str] | None = None) -> list[str]:
        command = ["apptainer", "--quiet", "exec"]
        # Else packages in the user's home shadow the image's. It also gives a /dev/shm of half the machine's memory.
        command.append("--containall")
        command.append("--no-eval")  # else a shell expands the variables' values
        command += ["--workdir", scratch]  # else /tmp and the home share 64 MB
        if job.gpus:
            command.append("--nv")
        command += [f"--mount={_mount(path, 'ro')}" for path in job.readable]
        command.append(f"--mount={_mount(job.writable)}")
        return [*command, "--pwd", str(job.cwd), str(self.sif), *(program or ["python", *job.arguments])]


def _mount(path: Path, *options: str) -> str:
    """Describe a bind mount for --mount, which unlike --bind takes any path, quoted as in CSV."""
    line = io.StringIO()
    csv.writer(line, lineterminator="").writerow(["type=bind", f"src={path}", f"dst={path}", *options])
    return line.getvalue()
