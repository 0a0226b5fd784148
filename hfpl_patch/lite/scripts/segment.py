"""Segments photos without knowing their classes."""

import argparse
from pathlib import Path

import modes
from features import read_photo
from PIL import Image
from segmenter import Memory, predicted_mask
from threads import for_each

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--mode")
parser.add_argument("--images", type=Path)
parser.add_argument("--features", type=Path)
parser.add_argument("--extractor")
parser.add_argument("--ids", type=Path)
parser.add_argument("--weights")
parser.add_argument("--classes", type=int)
args = parser.parse_args()

model = modes.load(args.weights, args.classes, args.mode)
memory = Memory(model, args.features, args.extractor)


def segment(name: str) -> None:
    photo = read_photo(args.images / f"{name}.jpg")
    mask = predicted_mask(model, memory.of(name, photo), (photo.shape[2], photo.shape[3]))
    Image.fromarray(mask).save(f"predictions/{name}.png")


for _ in for_each(args.ids.read_text().split(), segment):
    pass
