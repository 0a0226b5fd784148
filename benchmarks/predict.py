"""The processor time of `predict`, as a multiple of that of its bare network.

    python -m benchmarks.predict EXPORTED_FOLDER PHOTOS [--rounds 3]

`predict` is the whole command, from Python's start to its review page. The bare network is nothing but ONNX Runtime's
calls, on one thread and on photos that have been decoded and shrunk before. The two take turns.
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from hfpl_patch.exported import folder
from hfpl_patch.readers import photos
from hfpl_patch.readers.folders import PHOTO_SUFFIXES, Folder


def bare_network(model: Path, files: list[Path]) -> float:
    os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
    import onnxruntime

    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    session = onnxruntime.InferenceSession(model / folder.NETWORK, options, providers=["CPUExecutionProvider"])
    side, seconds = folder.read(model).longest_side, 0.0
    for file in files:
        pixels = np.asarray(photos.at_working_size(file, side))
        batch = np.ascontiguousarray(pixels.transpose(2, 0, 1)[None], np.float32)
        started = time.process_time()
        session.run(None, {"photo": batch})
        seconds += time.process_time() - started
    return seconds


def whole_command(model: Path, files: list[Path]) -> float:
    with tempfile.TemporaryDirectory() as output:
        before = os.times()
        command = ["predict", model, *files, "--output", output, "--device", "cpu", "--quiet"]
        subprocess.run([sys.executable, "-m", "hfpl_patch", *map(str, command)], check=True, stdout=subprocess.DEVNULL)
        after = os.times()
    return after.children_user + after.children_system - before.children_user - before.children_system


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("model", type=Path)
    parser.add_argument("photos", type=Path)
    parser.add_argument("--rounds", type=int, default=3)
    arguments = parser.parse_args()
    files = [arguments.photos / name for name in Folder(arguments.photos, PHOTO_SUFFIXES).files]
    ratios = []
    for _ in range(arguments.rounds):
        bare, whole = bare_network(arguments.model, files), whole_command(arguments.model, files)
        ratios.append(whole / bare)
        print(f"{len(files)} photos: predict {whole:.1f} s, bare network {bare:.1f} s: {ratios[-1]:.2f} x", flush=True)
    print(f"Median: {statistics.median(ratios):.2f} x")


if __name__ == "__main__":
    main()
