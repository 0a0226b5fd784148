"""baselines.yaml as validated, typed objects."""

from .loader import load
from .model import Manifest

__all__ = ["Manifest", "load"]
