"""Segments photos without knowing their classes."""

import argparse
from pathlib import Path

import dino_network
from dino_masks import Photo
from PIL import Image
from threads import for_each

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--mode")
parser.add_argument("--images", type=Path)
parser.add_argument("--features", type=Path)
parser.add_argument("--ids", type=Path)
parser.add_argument("--weights")
parser.add_argument("--classes", type=int)
args = parser.parse_args()

network = dino_network.load(args.weights, args.classes, args.mode)


def predict(name: str) -> None:
    photo = Photo.stored(network, args.images / f"{name}.jpg", args.features / f"{name}.npy")
    Image.fromarray(photo.mask()).save(f"predictions/{name}.png")


for _ in for_each(args.ids.read_text().split(), predict):
    pass
