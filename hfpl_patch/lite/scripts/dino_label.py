"""Writes the CAMs of each training photo's own classes, its pseudo-label, and the network with its threshold."""

import argparse
from pathlib import Path

import dino_network
import numpy as np
import torch
import training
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
parser.add_argument("--threshold", type=float, default=0.5)
args = parser.parse_args()

labels = dict(zip(*training.read_labels(args.ids, args.labels), strict=True))
network = dino_network.load(args.weights, args.classes, args.mode)
network.head.threshold.fill_(args.threshold)


def label(name: str) -> None:
    photo = Photo.stored(network, args.images / f"{name}.jpg", args.features / f"{name}.npy")
    np.save(f"cams/{name}.npy", np.array(photo.cams(labels[name])))
    Image.fromarray(photo.mask(labels[name])).save(f"pseudo-labels/{name}.png")


for _ in for_each(list(labels), label):
    pass
torch.save(network.state_dict(), "final.pth")
