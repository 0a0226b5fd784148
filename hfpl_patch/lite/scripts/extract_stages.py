"""Passes each photo through the early stages of the frozen backbone once, and stores their features in a file."""

import argparse
from pathlib import Path

import torch
from features import read_photo
from stages import Stages
from threads import for_each

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--images", type=Path)
parser.add_argument("--ids", type=Path)
parser.add_argument("--weights")
parser.add_argument("--size", type=int)
args = parser.parse_args()

stages = Stages(args.size)
stages.backbone.take(torch.load(args.weights, weights_only=True))
stages.drop_late_stages()


def store(name: str) -> None:
    stages.save(Path("features", f"{name}.npy"), stages(read_photo(args.images / f"{name}.jpg")))


for _ in for_each(args.ids.read_text().split(), store):
    pass
torch.save(stages.state_dict(), "extractor.pth")
