"""Learns from the user's corrected masks, and writes the pseudo-labels and the network again."""

import argparse
from pathlib import Path

import dino_corrections
import dino_network
import numpy as np
import torch
import training
from dino_corrections import OTHERS, Example, labels_with, merged
from dino_masks import Photo
from PIL import Image
from threads import for_each

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--mode")
parser.add_argument("--images", type=Path)
parser.add_argument("--features", type=Path)
parser.add_argument("--ids", type=Path)
parser.add_argument("--labels")
parser.add_argument("--weights")
parser.add_argument("--classes", type=int)
parser.add_argument("--corrections", type=Path)
args = parser.parse_args()

torch.set_num_threads(1)
labels = dict(zip(*training.read_labels(args.ids, args.labels), strict=True))
network = dino_network.load(args.weights, args.classes, args.mode)
corrected = sorted(file.stem for file in args.corrections.glob("*.png"))


def example(name: str) -> Example:
    """A corrected photo need not be a training photo. Its labels are then the classes in its mask."""
    photo = Photo.stored(network, args.images / f"{name}.jpg", args.features / f"{name}.npy")
    if name not in corrected:
        return Example(photo, labels[name])
    mask = np.asarray(Image.open(args.corrections / f"{name}.png"))
    return Example(photo, labels_with(labels.get(name, torch.zeros(args.classes - 1)), mask), mask)


def label(name: str) -> None:
    own = example(name)
    mask = own.photo.mask(own.labels)
    Image.fromarray(mask if own.mask is None else merged(own.mask, mask)).save(f"pseudo-labels/{name}.png")


plain = [name for name in labels if name not in corrected] or list(labels)
others = [example(plain[index]) for index in training.some_of(torch.arange(len(plain)), OTHERS)]
dino_corrections.fit(network.head, map(example, corrected), len(corrected), others)
for _ in for_each(list(labels), label):
    pass
torch.save(network.state_dict(), "final.pth")
