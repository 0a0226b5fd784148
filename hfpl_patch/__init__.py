"""Patch, run and score weakly-supervised segmentation baselines with the ISL and FSL losses.

`Project` is the way in; docs/api.md has an example. Its names are loaded on first use, because the steps import this
package too, on Python 3.8 and without its dependencies.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from . import events
    from .api import Project
    from .campaign.executors import LocalExecutor, SlurmExecutor
    from .errors import UserError, WorkspaceWarning
    from .model.predicting import predict
    from .pipeline.machine import Machine
    from .pipeline.models import Run
    from .pipeline.settings import Request
    from .pipeline.tables import Selection
    from .scoring.scores import Scores

__version__ = "0.3.0"
__all__ = [
    "LocalExecutor",
    "Machine",
    "Project",
    "Request",
    "Run",
    "Scores",
    "Selection",
    "SlurmExecutor",
    "UserError",
    "WorkspaceWarning",
    "events",
    "predict",
]
_MODULES = {
    "LocalExecutor": "campaign.executors",
    "Machine": "pipeline.machine",
    "Project": "api",
    "Request": "pipeline.settings",
    "Run": "pipeline.models",
    "Scores": "scoring.scores",
    "Selection": "pipeline.tables",
    "SlurmExecutor": "campaign.executors",
    "UserError": "errors",
    "WorkspaceWarning": "errors",
    "predict": "model.predicting",
}


def __getattr__(name: str) -> Any:
    if name == "events":
        return importlib.import_module(f"{__name__}.events")
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)
