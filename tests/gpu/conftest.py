import os
import shutil
import sys

import pytest

from hfpl_patch.runtimes import nvidia
from tests.gpu.trials import Trials
from tests.learning import pythons
from tests.learning.lab import Lab

PYTHON = os.environ.get("SIMULATED_PYTHON", sys.executable)


@pytest.fixture(scope="session", autouse=True)
def cards():
    """At most two GPUs. With two, the trainings use DataParallel."""
    import torch

    if not torch.cuda.is_available():
        pytest.skip(f"torch {torch.__version__} finds no GPU")
    return nvidia.cards(nvidia.visible_gpus()[:2])


@pytest.fixture(scope="session")
def lab(upstream, cards, tmp_path_factory):
    folder = tmp_path_factory.mktemp("gpu-learning")
    yield Lab(upstream, folder, pythons.narrowing(folder, [PYTHON]), gpus=",".join(card.index for card in cards))
    shutil.rmtree(folder)


@pytest.fixture(scope="session")
def trials(upstream, cards, tmp_path_factory):
    folder = tmp_path_factory.mktemp("gpu-trials")
    yield Trials(upstream, folder, PYTHON, gpus=",".join(card.index for card in cards))
    shutil.rmtree(folder)
