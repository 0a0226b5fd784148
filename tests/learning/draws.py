"""`draws.py SCRIPT ARGUMENTS` starts a training script, but takes its loader through rare draws instead of training.

A training meets each of them sooner or later. The counts go to draws.json.
"""

import contextlib
import itertools
import json
import os
import random
import runpy
import sys
from pathlib import Path
from unittest import mock

import numpy as np
import torch
from torch.utils.data import DataLoader

# The chances that a random number is at the low end of its range, at the high end, or anywhere.
LEANINGS = [(8, 1, 1), (1, 8, 1), (1, 1, 1)]
DRAWS = 4  # of each photo with each leaning
NEARLY_ONE = 1 - 1e-6


@contextlib.contextmanager
def at_the_ends(leaning, chance):
    """Send most random numbers to an end of their range: the smallest scale, the last corner, the strongest jitter."""

    def share():
        return chance.choices([0.0, NEARLY_ONE, chance.random()], leaning)[0]

    def between(low, high):
        return low + share() * (high - low)

    def below(low, high=None, step=1):
        options = range(low) if high is None else range(low, high, step)
        return options[int(share() * len(options))]

    def unless_many(real, single, most_arguments):
        """numpy's functions also make whole arrays, such as noise, which stay as they are."""
        return lambda *args, **kwargs: real(*args, **kwargs) if kwargs or len(args) > most_arguments else single(*args)

    def filled(real, value):
        return lambda *args, **kwargs: real(*args, **kwargs).fill_(value(*args))

    replacements = {
        (random, "random"): share,
        (random, "uniform"): between,
        (random, "randrange"): below,
        (random, "randint"): lambda low, high: below(low, high + 1),
        (np.random, "rand"): unless_many(np.random.rand, share, 0),
        (np.random, "random"): unless_many(np.random.random, share, 0),
        (np.random, "random_sample"): unless_many(np.random.random_sample, share, 0),
        (np.random, "uniform"): unless_many(np.random.uniform, lambda low=0, high=1: between(low, high), 2),
        (np.random, "randint"): unless_many(np.random.randint, below, 2),
        (torch, "rand"): filled(torch.rand, lambda *_: share()),
        (torch.Tensor, "uniform_"): filled(torch.Tensor.uniform_, lambda _, low=0, high=1: between(low, high)),
    }
    with contextlib.ExitStack() as stack:
        for (owner, name), replacement in replacements.items():
            stack.enter_context(mock.patch.object(owner, name, replacement))
        yield


def timm_policy(policy):
    """Yield with the policy fixed to each of its operations, at each magnitude."""
    operations, policy.num_layers = policy.ops, 1
    for operation, magnitude in itertools.product(operations, range(11)):
        policy.ops = [operation]
        operation.prob, operation.magnitude, operation.magnitude_std = 1.0, magnitude, 0
        yield f"{operation.aug_fn.__name__} at {magnitude}"


def randaugment_policy(policy):
    """Likewise. Each of its entries is a pair of operations, of which the second is switched off."""
    for name, magnitude in sorted({first[1:] for first, _ in policy._policies}):
        policy._policies = [[(1, name, magnitude), (0, name, magnitude)]]
        yield f"{name} at {magnitude}"


POLICIES = {"timm.data.auto_augment": timm_policy, "randaugment.randaugment": randaugment_policy}


def policies_used_by(draw):
    """The settings of each RandAugment that a draw calls."""
    used = {}

    def noting(module, real):
        def call(policy, *args):
            used[module] = policy
            return real(policy, *args)

        return call

    with contextlib.ExitStack() as stack:
        for module in POLICIES.keys() & sys.modules.keys():
            kind = sys.modules[module].RandAugment
            stack.enter_context(mock.patch.object(kind, "__call__", noting(module, kind.__call__)))
        draw(0)
    return [POLICIES[module](policy) for module, policy in used.items()]


def arrays_in(value):
    if isinstance(value, torch.Tensor | np.ndarray):
        yield np.asarray(value)
    elif isinstance(value, dict | list | tuple):
        for item in value.values() if isinstance(value, dict) else value:
            yield from arrays_in(item)
    elif type(value).__name__ == "DataContainer":  # mmcv's
        yield from arrays_in(value.data)


def go_through(draw, photos, collate):
    """Raise unless each sample is finite and fits into a batch with the first. Then end the process."""
    first, chance, counts = draw(0), random.Random(0), {"at_the_ends": 0, "of_policies": 0}

    def check(kind, index, what):
        print(f"photo {index}, {what}")  # the log's last such line names a failure
        sample = draw(index)
        arrays = list(arrays_in(sample))
        assert any(array.ndim >= 3 for array in arrays), "the sample has no picture"
        assert all(np.isfinite(array).all() for array in arrays), "the sample is not finite"
        collate([first, sample])
        counts[kind] += 1

    for index, leaning, _ in itertools.product(range(photos), LEANINGS, range(DRAWS)):
        with at_the_ends(leaning, chance):
            check("at_the_ends", index, f"leaning {leaning}")
    for number, what in enumerate(itertools.chain(*policies_used_by(draw))):
        for sign in (0.0, NEARLY_ONE):  # which a random number chooses
            with (
                mock.patch.object(random, "random", return_value=sign),
                mock.patch.object(random, "choice", lambda options, sign=sign: options[int(sign * len(options))]),
            ):
                check("of_policies", number % photos, what)
    Path("draws.json").write_text(json.dumps(counts))
    os._exit(0)


def take_over_the_first_loader():
    """In each script, that is the training's."""
    make = DataLoader.__init__

    def make_and_go_through(loader, *args, **kwargs):
        make(loader, *args, **kwargs)
        assert not isinstance(loader.sampler, torch.utils.data.SequentialSampler), "this loader does not shuffle"
        go_through(loader.dataset.__getitem__, len(loader.dataset), loader.collate_fn)

    DataLoader.__init__ = make_and_go_through


def take_over_the_chunks():
    """MCTformer's final network has a function instead of a loader."""
    from tool import exutils

    read = exutils.get_data_from_chunk

    def go_through_the_list(_, arguments):
        names = Path(arguments.list_path).read_text().split()
        go_through(lambda index: read([names[index]], arguments), len(names), torch.utils.data.default_collate)

    exutils.get_data_from_chunk = go_through_the_list


if __name__ == "__main__":
    del sys.argv[0]
    sys.path[0] = os.path.dirname(os.path.realpath(sys.argv[0]))
    take_over_the_first_loader()
    if sys.argv[0].endswith("train_seg.py"):
        take_over_the_chunks()
    runpy.run_path(os.path.abspath(sys.argv[0]), run_name="__main__")
