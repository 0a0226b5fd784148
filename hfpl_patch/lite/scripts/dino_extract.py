"""Passes each photo through DINOv2 once, and stores its features in a file that depends on no other photo."""

import argparse
from pathlib import Path

import dino_features
import vit
from features import read_photo
from threads import for_each

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--images", type=Path)
parser.add_argument("--ids", type=Path)
parser.add_argument("--weights")
parser.add_argument("--size", type=int)
args = parser.parse_args()

grid = dino_features.grid_of(args.size)
backbone = vit.on_grid(args.weights, grid)


def store(name: str) -> None:
    square = dino_features.square_of(read_photo(args.images / f"{name}.jpg"), grid)
    dino_features.save(Path("features", f"{name}.npy"), dino_features.extracted(backbone, square))


for _ in for_each(args.ids.read_text().split(), store):
    pass
