"""Patch, run and score weakly-supervised segmentation baselines with the ISL and FSL losses.

`Project` is the way in; docs/scores.md has an example. Its names are loaded on first use, because the steps import this
package too, on Python 3.8 and without its dependencies.
"""

import importlib
from typing import TYPE_CHECKING, Any

from hfpl_patch import released
from hfpl_patch.core.version import __version__ as __version__

if TYPE_CHECKING:
    from hfpl_patch.api import Project
    from hfpl_patch.campaign.executors import LocalExecutor, SlurmExecutor
    from hfpl_patch.core.errors import UserError, WorkspaceWarning
    from hfpl_patch.datasets.data_folder import DataFolder
    from hfpl_patch.exported.model import Model
    from hfpl_patch.exported.predicting import predict
    from hfpl_patch.pipeline import events
    from hfpl_patch.pipeline.machine import Machine
    from hfpl_patch.pipeline.planning.settings import Request
    from hfpl_patch.pipeline.planning.table_runs import Selection
    from hfpl_patch.pipeline.records.facts import Run
    from hfpl_patch.scoring.scores import Scores

__all__ = [
    "DataFolder",
    "LocalExecutor",
    "Machine",
    "Model",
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
    "DataFolder": "datasets.data_folder",
    "LocalExecutor": "campaign.executors",
    "Machine": "pipeline.machine",
    "Model": "exported.model",
    "Project": "api",
    "Request": "pipeline.planning.settings",
    "Run": "pipeline.records.facts",
    "Scores": "scoring.scores",
    "Selection": "pipeline.planning.table_runs",
    "SlurmExecutor": "campaign.executors",
    "UserError": "core.errors",
    "WorkspaceWarning": "core.errors",
    "predict": "exported.predicting",
}

released.install()


def __getattr__(name: str) -> Any:
    if name == "events":
        return importlib.import_module(f"{__name__}.pipeline.events")
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)
