"""Passes each photo through the frozen backbone once, and stores its features in a file."""

import argparse
from pathlib import Path

import torch
from features import Features, read_photo, save_features
from threads import for_each
from torch import Tensor

SAMPLE_CELLS = 80_000  # of the coarse grids from which the principal components are found; about 250 photos

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--images", type=Path)
parser.add_argument("--ids", type=Path)
parser.add_argument("--weights")
parser.add_argument("--size", type=int)
args = parser.parse_args()

ids, features = args.ids.read_text().split(), Features(args.size)
features.backbone.take(torch.load(args.weights, weights_only=True))


def raw(name: str) -> tuple[Tensor, Tensor]:
    top, guide = features.raw(read_photo(args.images / f"{name}.jpg"))
    return top.half(), guide.half()


def store(name: str) -> None:
    save_features(Path("features", f"{name}.npy"), *features.reduced(*(sample.pop(name, None) or raw(name))))


chosen = ids[:: len(ids) * features.side**2 // SAMPLE_CELLS + 1]
sample = dict(zip(chosen, for_each(chosen, raw, total=len(ids)), strict=True))
features.fit(list(sample.values()))
others = [name for name in ids if name not in sample]
for name in chosen:
    store(name)
for _ in for_each(others, store, done=len(chosen), total=len(ids)):
    pass
torch.save(features.state_dict(), "extractor.pth")
