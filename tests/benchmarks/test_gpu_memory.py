"""The meter of benchmarks/gpu_memory.py against independent counts, and the figures in the manifest."""

import itertools

import pytest
import torch
from pydantic import ValidationError
from torch import nn
from torch.profiler import ProfilerActivity, profile

from benchmarks.gpu_memory_meter import Meter
from hfpl_patch.manifest import load
from hfpl_patch.manifest.model import GpuMemory

SMALLEST_24_GB_CARD = 22.4  # GiB, on an A10G or L4


def train(device):
    """Two steps of a small network whose operators need no workspace on the CPU."""
    with torch.device(device):
        layers = [[nn.Linear(256, 256), nn.BatchNorm1d(256), nn.ReLU()] for _ in range(4)]
        network = nn.Sequential(*itertools.chain(*layers))
        optimiser = torch.optim.SGD(network.parameters(), lr=0.1, momentum=0.9)
        for _ in range(2):
            optimiser.zero_grad(set_to_none=False)
            network(torch.ones(2048, 256)).square().mean().backward()
            optimiser.step()


def test_the_peak_agrees_with_the_cpus_allocator():
    with Meter() as meter:
        train("meta")
    with profile(activities=[ProfilerActivity.CPU], profile_memory=True) as profiler:
        train("cpu")
    events = [event for event in profiler.profiler.kineto_results.events() if event.name() == "[memory]"]
    events.sort(key=lambda event: event.start_ns() if hasattr(event, "start_ns") else event.start_us())  # torch 2.3
    peak = max(itertools.accumulate(event.nbytes() for event in events))
    assert meter.peak == pytest.approx(peak, rel=0.01)


def test_views_are_free_and_dead_tensors_are_forgotten():
    with Meter() as meter:
        for _ in range(2):  # the second round has remembered forms
            matrix = torch.empty(256, 256, device="meta")
            row = matrix.mm(matrix.t())[0]
            del matrix
            assert meter.live == 4 * 256**2
            del row
    assert (meter.live, meter.peak, meter.flops) == (0, 2 * 4 * 256**2, 2 * 2 * 256**3)


def test_a_mask_from_the_host_selects_as_many_as_it_would():
    with Meter():
        values = torch.empty(8, device="meta")
        assert len(values.masked_select(torch.eye(8)[0].to("meta").bool())) == 1
        assert len(values.masked_select(values > 0)) == 8


def test_every_bundled_gpu_step_has_a_figure_that_fits_24_gb():
    for stage in load().stages.values():
        for step in stage.steps:
            if step.score or step.max_gpus == 0:
                assert step.gpu_memory is None, step.name
                continue
            memory = step.gpu_memory
            assert 1.15 * (memory.recomputed_gib or memory.gib) + 1 <= SMALLEST_24_GB_CARD, step.name
            if step.batch:
                assert memory.crop in stage.settings, step.name


@pytest.mark.parametrize(
    ("figures", "problem"),
    [
        ({"recompute": ["Block"]}, "together or not at all"),
        ({"recomputed_gib": 2}, "together or not at all"),
        ({"recompute": ["Block"], "recomputed_gib": 5}, "rising order"),
        ({"fixed_gib": 5}, "rising order"),
        ({"recompute": ["A,B"], "recomputed_gib": 2}, "should match pattern"),
    ],
)
def test_figures_that_contradict_each_other_are_refused(figures, problem):
    with pytest.raises(ValidationError, match=problem):
        GpuMemory(gib=4, **figures)
