"""baselines.yaml as validated, typed objects."""

from hfpl_patch.manifest.loader import load
from hfpl_patch.manifest.model import Manifest

__all__ = ["Manifest", "load"]
