"""Checks and conversions that both losses apply to their arguments."""

from __future__ import annotations

import contextlib
import warnings
from typing import Iterator, Sequence

import torch
import torch.nn.functional as F
from torch import Tensor

EPS = 1e-5
POOLED = (
    "the logits are 1 x 1, so FSL is 0 and ISL is the ordinary loss. Pass the class maps from before the pooling. "
    "If the network pools its features first, convolve the unpooled ones with its classifier's weight."
)


def check_choice(name: str, value: str, choices: Sequence[str]) -> None:
    if value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(choices)}; got {value!r}")


def check_count(name: str, value: int) -> None:
    if isinstance(value, bool) or not isinstance(value, int) or value < 1:
        raise ValueError(f"{name} must be a whole number of at least 1; got {value!r}")


def move(tensor: Tensor, like: Tensor) -> Tensor:
    """Give `tensor` the device and type of `like`, without making the host wait for a GPU."""
    return tensor.to(like.device, like.dtype, non_blocking=like.is_cuda)


def logits_and_labels(logits: Tensor, labels: Tensor) -> tuple[Tensor, Tensor]:
    """Check both shapes, and return them in float32 (or float64) on the device of the logits."""
    if logits.dim() != 4 or logits.numel() == 0:
        raise ValueError(f"logits must have the non-empty shape N x C x H x W; got {tuple(logits.shape)}")
    if not logits.is_floating_point():
        raise ValueError(f"logits must be floating point; got {logits.dtype}")
    n, c = logits.shape[:2]
    if tuple(labels.shape) not in ((n, c), (n, c, 1, 1)):
        raise ValueError(
            f"labels must have shape {(n, c)} to match the logits; got {tuple(labels.shape)}. "
            "Both cover the foreground classes only."
        )
    logits = logits if logits.dtype == torch.float64 else logits.float()
    return logits, move(labels.detach().reshape(n, c), logits)


def is_pooled(logits: Tensor) -> bool:
    return logits.shape[2] * logits.shape[3] == 1


def warn_if_pooled(logits: Tensor) -> None:
    """The equations hold for a single pixel too, but nobody means that in a training."""
    if is_pooled(logits):
        warnings.warn(POOLED, stacklevel=3)


def check_label_range(lowest: float, highest: float) -> None:
    if not 0 <= lowest <= highest <= 1:
        raise ValueError(f"labels must lie in 0..1; got values from {lowest:g} to {highest:g}")


def resize(maps: Tensor, size: Sequence[int]) -> Tensor:
    if tuple(maps.shape[2:]) == tuple(size):
        return maps
    return F.interpolate(maps, tuple(size), mode="bilinear", align_corners=True)


def valid_pixels(mask: Tensor | None, like: Tensor) -> Tensor | None:
    """Bring a padding mask to the size of `like`, as N x 1 x H x W zeros and ones."""
    if mask is None:
        return None
    n = like.shape[0]
    shaped = mask[:, None] if mask.dim() == 3 else mask
    if shaped.dim() != 4 or tuple(shaped.shape[:2]) != (n, 1):
        raise ValueError(f"mask must have shape ({n}, H, W) or ({n}, 1, H, W); got {tuple(mask.shape)}")
    return move(resize((shaped != 0).float(), like.shape[2:]) > 0.5, like)


def with_background(logits: Tensor, background: Tensor | None) -> Tensor:
    """Put the background logit, or zero for a network without one, in front of the classes."""
    expected = (logits.shape[0], 1, *logits.shape[2:])
    if background is None:
        background = logits.new_zeros(expected)
    if tuple(background.shape) != expected:
        raise ValueError(f"background must have shape {expected}; got {tuple(background.shape)}")
    return torch.cat([move(background, logits), logits], dim=1)


def nan_unless_finite(logits: Tensor) -> Tensor:
    """Zero, or NaN if any logit is not finite, including those that a loss does not look at."""
    return (logits.detach().amax() * 0) + (logits.detach().amin() * 0)


@contextlib.contextmanager
def no_autocast(device: torch.device) -> Iterator[None]:
    if hasattr(torch, "autocast") and device.type in ("cpu", "cuda"):
        with torch.autocast(device.type, enabled=False):
            yield
    elif device.type == "cuda":
        with torch.cuda.amp.autocast(enabled=False):
            yield
    else:
        yield
