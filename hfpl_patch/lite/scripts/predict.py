"""Segments photos without knowing their classes."""

import argparse
from pathlib import Path

import network
from features import Stored, read_photo
from PIL import Image
from threads import for_each

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--images", type=Path)
parser.add_argument("--features", type=Path)
parser.add_argument("--extractor")
parser.add_argument("--ids", type=Path)
parser.add_argument("--weights")
parser.add_argument("--classes", type=int)
args = parser.parse_args()

model = network.load(args.weights, args.classes)
stored = Stored(model.features, args.features, args.extractor)


def predict(name: str) -> None:
    photo = read_photo(args.images / f"{name}.jpg")
    mask = model.segment(*stored.of(name, photo), size=photo.shape[2:])[0].max(0).indices
    Image.fromarray(mask.byte().numpy()).save(f"predictions/{name}.png")


for _ in for_each(args.ids.read_text().split(), predict):
    pass
