"""The GPUs of this machine, found without importing torch."""

import os
import shutil
import subprocess


def visible_gpus() -> list[str]:
    """Indices or UUIDs, limited to CUDA_VISIBLE_DEVICES where that is set."""
    if shutil.which("nvidia-smi") is None:
        return []
    query = subprocess.run(["nvidia-smi", "--query-gpu=index", "--format=csv,noheader"], capture_output=True, text=True)
    if query.returncode != 0:
        return []
    allowed = os.environ.get("CUDA_VISIBLE_DEVICES")
    if allowed is None:
        return query.stdout.split()
    return [gpu for gpu in allowed.replace(" ", "").split(",") if gpu not in ("", "-1")]
