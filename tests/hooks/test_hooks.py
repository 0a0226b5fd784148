import threading

import numpy as np
import torch
from hypothesis import given
from hypothesis import strategies as st

from hfpl_patch.hooks import Slots, tap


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
