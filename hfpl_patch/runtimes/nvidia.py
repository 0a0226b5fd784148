"""The GPUs of this machine, found without importing torch."""

import os
import shutil
import subprocess


def _uuids() -> dict[str, str]:
    """By index."""
    if shutil.which("nvidia-smi") is None:
        return {}
    command = ["nvidia-smi", "--query-gpu=index,uuid", "--format=csv,noheader"]
    query = subprocess.run(command, capture_output=True, text=True)
    rows = (line.partition(",") for line in query.stdout.splitlines() if query.returncode == 0)
    return {index.strip(): uuid.strip() for index, _, uuid in rows}


def visible_gpus() -> list[str]:
    """Indices or UUIDs, limited to CUDA_VISIBLE_DEVICES where that is set."""
    present, allowed = _uuids(), os.environ.get("CUDA_VISIBLE_DEVICES")
    if allowed is None or not present:
        return list(present)
    return [gpu for gpu in allowed.replace(" ", "").split(",") if gpu not in ("", "-1")]


def allocated_gpus() -> list[str]:
    """The UUIDs of a batch job's GPUs. Its indices count within the job, but Docker's count over the whole machine."""
    uuids = _uuids()
    return [uuids.get(gpu, gpu) for gpu in visible_gpus()] if "CUDA_VISIBLE_DEVICES" in os.environ else []
