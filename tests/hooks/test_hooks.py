import json
import threading

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch.utils.data import BatchSampler, DataLoader, DistributedSampler

from hfpl_patch.compat.watch import PROGRESS
from hfpl_patch.hooks import ResumableLoader, Slots, tap
from hfpl_patch.hooks.training import LoggedAddOn
from hfpl_patch.losses import AddOn, feature_similarity_loss, importance_sampling_loss


class Net(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.head = torch.nn.Identity()
        self.barrier = threading.Barrier(2)

    def forward(self, x):
        logits = self.head(x)
        self.barrier.wait(10)  # both replicas have now run the layer
        return -logits


class TwoThreads(torch.nn.DataParallel):
    """Splits the batch over two threads, as DataParallel does over two GPUs."""

    def forward(self, x):
        from concurrent.futures import ThreadPoolExecutor

        with ThreadPoolExecutor(2) as pool:
            return tuple(map(torch.cat, zip(*pool.map(self.module, x.chunk(2)), strict=True)))


def test_the_tap_sees_the_whole_batch_in_order_under_data_parallel():
    model, x = TwoThreads(Net()), torch.arange(4.0, requires_grad=True)
    tapped = tap(model, "head")
    assert tap(model, "head") is tapped
    assert torch.equal(model(x), -x)
    assert torch.equal(tapped.logits, x)
    assert tapped.logits.requires_grad


@given(st.sets(st.integers(0, 79), max_size=20))
def test_slots_give_every_class_back(present):
    slots, maps = Slots(present, 80), {index: index for index in present}
    packed = slots.pack_keys(maps)
    assert all(0 <= slot < 20 for slot in packed)
    assert slots.unpack_keys(packed) == maps
    assert slots.unpack_mask(np.array([0, *(s + 1 for s in packed)])).tolist() == [0, *(c + 1 for c in maps)]
    assert Slots({index % 20 for index in present}, 20).classes == list(range(20))


@pytest.mark.parametrize("name", ["0.1", "module.0.1"])
def test_the_tap_takes_a_dotted_name_within_a_distributed_wrapper(name):
    network = torch.nn.Sequential(torch.nn.Sequential(torch.nn.Linear(2, 3), torch.nn.Linear(3, 4)), torch.nn.Tanh())
    torch.distributed.init_process_group("gloo", store=torch.distributed.HashStore(), rank=0, world_size=1)
    try:
        model = torch.nn.parallel.DistributedDataParallel(network)
        tapped = tap(model, name)
        assert torch.equal(model(torch.ones(5, 2)), tapped.logits.tanh())
        with pytest.raises(AttributeError, match=r"no layer '0\.11'\. The nearest names are: 0\.1,"):
            tap(model, "0.11")
    finally:
        torch.distributed.destroy_process_group()


@pytest.mark.parametrize("as_batches", [False, True])
@pytest.mark.parametrize("stop", range(1, 8))
def test_a_resumed_loader_keeps_the_epoch_of_a_distributed_sampler(stop, as_batches):
    def train(steps, state=None):
        sampler = DistributedSampler(range(12), num_replicas=2, rank=1)
        options = (
            {"batch_sampler": BatchSampler(sampler, 2, True)} if as_batches else {"sampler": sampler, "batch_size": 2}
        )
        loader, seen = iter(ResumableLoader(DataLoader(range(12), **options))), []
        if state:
            loader.load_state_dict(state)
        while len(seen) < steps:
            try:
                seen.append(next(loader).tolist())
            except StopIteration:
                sampler.set_epoch(sampler.epoch + 1)
                iter(loader)
        return seen, loader.state_dict()

    before, state = train(stop)
    assert before + train(10 - stop, state)[0] == train(10)[0]


@pytest.mark.parametrize("losses", ["isl", "fsl", "both"])
def test_pooled_logits_are_refused(losses):
    logits, images, labels = torch.ones(2, 3, 1, 1), torch.rand(2, 3, 8, 8), torch.eye(3)[:2]
    with pytest.raises(ValueError, match="the logits are 1 x 1"):
        AddOn(losses, upsample=4)(logits, images, labels, torch.ones(()))
    assert AddOn("none")(logits, images, labels, torch.ones(())).total == 1


def test_the_bare_losses_warn_of_pooled_logits():
    logits, labels = torch.ones(2, 3, 1, 1), torch.eye(3)[:2]
    with pytest.warns(UserWarning, match="the logits are 1 x 1"):
        importance_sampling_loss(logits, labels)
    with pytest.warns(UserWarning, match="the logits are 1 x 1"):
        feature_similarity_loss(logits, torch.rand(2, 3, 8, 8), labels)


def test_two_calls_between_backward_passes_are_one_step(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(PROGRESS, "is_counted", True)
    monkeypatch.setattr(PROGRESS, "moments", [])
    add_on, logits = LoggedAddOn({}), torch.rand(1, 2, 4, 4, requires_grad=True)
    for _ in range(101):
        for _view in range(2):
            add_on(logits, torch.rand(1, 3, 4, 4), torch.ones(1, 2), logits.mean())
        PROGRESS.moments.append(0)
    entries = map(json.loads, (tmp_path / "hfpl-losses.jsonl").read_text().splitlines())
    assert [entry["step"] for entry in entries if "step" in entry] == [0, 50, 100]


@pytest.mark.parametrize("losses", ["isl", "fsl", "both"])
def test_detached_maps_are_refused_in_a_training_but_not_in_an_evaluation(losses):
    logits, rest = torch.rand(1, 2, 4, 4, requires_grad=True), (torch.rand(1, 3, 4, 4), torch.ones(1, 2))
    with pytest.raises(ValueError, match="the maps have no gradient"):
        AddOn(losses)(logits.detach(), *rest, logits.mean())
    assert AddOn(losses)(logits.detach(), *rest, logits.detach().mean()).total.isfinite()
