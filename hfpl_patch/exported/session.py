"""Runs an exported network with ONNX Runtime."""

import contextlib
import os
import sys
from pathlib import Path

import numpy as np

from hfpl_patch.core.errors import UserError, unknown
from hfpl_patch.core.hardware import usable_cores

DEVICES = ("auto", "cpu", "cuda")
CPU, CUDA = "CPUExecutionProvider", "CUDAExecutionProvider"
GPU_BUILD = "`pip install 'onnxruntime-gpu[cuda,cudnn]'`"
DRIVER = "NVIDIA driver 580 or later"  # for CUDA 13, with which that package is built today


class Session:
    def __init__(self, file: Path, device: str = "cpu", callers: int = 1, keeps_memory: bool = True) -> None:
        """`callers` are the threads that use it at once. Each works itself, so together they need fewer helpers."""
        os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
        import onnxruntime

        if device not in DEVICES:
            raise UserError(unknown("device", device, DEVICES))
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads, options.log_severity_level = max(usable_cores() - callers + 1, 1), 3
        options.enable_cpu_mem_arena = keeps_memory
        options.enable_mem_pattern = False  # it would keep a plan for each size of photo
        options.add_session_config_entry("session.intra_op.allow_spinning", "0")  # which crawls on a busy machine
        wants_gpu = device != "cpu" and CUDA in onnxruntime.get_available_providers()
        if wants_gpu and hasattr(onnxruntime, "preload_dlls"):  # without it, the CUDA libraries of pip are not found
            with contextlib.redirect_stdout(sys.stderr):  # it prints its complaints
                onnxruntime.preload_dlls()
        # By default it would time every convolution algorithm again for each size of photo.
        providers = [(CUDA, {"cudnn_conv_algo_search": "HEURISTIC"}), CPU] if wants_gpu else [CPU]
        try:
            with contextlib.redirect_stdout(sys.stderr):
                self.session = onnxruntime.InferenceSession(file, options, providers=providers)
        except Exception as error:  # its errors have no common base
            raise UserError(f"{file} is not a whole network ({error}). Export it again.") from error
        self.device = "cuda" if CUDA in self.session.get_providers() else "cpu"
        if device == "cuda" != self.device:
            if wants_gpu:
                raise UserError(
                    f"--device cuda: ONNX Runtime cannot start a GPU. It needs {DRIVER}, which `nvidia-smi` shows, "
                    f"and the libraries of {GPU_BUILD}."
                )
            raise UserError(
                "--device cuda: this ONNX Runtime is built for the CPU. Run `pip uninstall onnxruntime` and then "
                f"{GPU_BUILD}, which needs {DRIVER}."
            )

    def count_classes(self, side: int) -> int:
        """The maps that it returns. Only where the file does not state that is a photo of that side tried."""
        stated = self.session.get_outputs()[0].shape[1:2]
        return (
            stated[0]
            if stated and isinstance(stated[0], int)
            else len(self.logits(np.zeros((side, side, 3), np.uint8)))
        )

    def logits(self, photo: np.ndarray) -> np.ndarray:
        """From H x W x 3, RGB in 0..255, to C x H x W."""
        batch = np.ascontiguousarray(photo.transpose(2, 0, 1)[None], np.float32)
        return self.session.run(None, {"photo": batch})[0][0]
