"""Steps as child processes, in the environment that runs hfpl-patch."""

import contextlib
import importlib.metadata
import importlib.util
import os
import platform
import select
import signal
import subprocess
import sys
from pathlib import Path

import psutil

from ..errors import UserError
from .base import Job, Sink
from .nvidia import visible_gpus

IDENTIFYING_PACKAGES = ("torch", "torchvision", "numpy", "pillow", "scipy", "opencv-python-headless", "timm")
MARK = "HFPL_STEP_FOLDER"  # inherited by every worker, so that all can be found again


def stop_all(folder: Path) -> None:
    marked = [p for p in psutil.process_iter(["environ"]) if (p.info["environ"] or {}).get(MARK) == str(folder)]
    for process in marked:
        with contextlib.suppress(psutil.NoSuchProcess, ProcessLookupError):
            os.killpg(os.getpgid(process.pid), signal.SIGKILL)


class LocalRuntime:
    name = "local"

    def is_ready(self, modules: list[str]) -> bool:
        missing = [module for module in modules if importlib.util.find_spec(module) is None]
        if missing:
            raise UserError(
                f"--runtime local lacks {', '.join(missing)}. Install hfpl-patch with its 'local' extra, "
                "then `pip install --no-build-isolation --no-deps mmcv==1.1.4`; or use --runtime docker."
            )
        return True

    def prepare(self, modules: list[str], sink: Sink) -> dict[str, str]:
        self.is_ready(modules)
        identity = {"python": platform.python_version()}
        for package in IDENTIFYING_PACKAGES:
            with contextlib.suppress(importlib.metadata.PackageNotFoundError):
                identity[package] = importlib.metadata.version(package)
        return identity

    def gpus(self) -> list[str]:
        return visible_gpus()

    def run(self, job: Job, sink: Sink) -> int:
        inherited = {key: value for key, value in os.environ.items() if not key.startswith("HFPL_")}
        devices = {"CUDA_VISIBLE_DEVICES": ",".join(job.gpus), "CUDA_DEVICE_ORDER": "PCI_BUS_ID"}
        with subprocess.Popen(
            [sys.executable, *job.arguments],
            cwd=job.cwd,
            env=inherited | job.environment | devices | {MARK: str(job.writable)},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            start_new_session=True,
        ) as process:
            assert process.stdout is not None
            try:
                # Orphaned workers can hold the pipe open, so its end is not the only sign to stop.
                while (ready := select.select([process.stdout], [], [], 1)[0]) or process.poll() is None:
                    if ready:
                        chunk = os.read(process.stdout.fileno(), 65536)
                        if not chunk:
                            break
                        sink(chunk)
                return process.wait()
            finally:
                with contextlib.suppress(ProcessLookupError, PermissionError):
                    os.killpg(process.pid, signal.SIGKILL)
