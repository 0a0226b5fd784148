"""Writes the CAMs of each training photo's own classes, its pseudo-label, and the network with its threshold."""

import argparse
from pathlib import Path

import modes
import numpy as np
import torch
from features import read_photo
from PIL import Image
from segmenter import Memory, labelled
from threads import for_each

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--mode")
parser.add_argument("--images", type=Path)
parser.add_argument("--features", type=Path)
parser.add_argument("--extractor")
parser.add_argument("--ids", type=Path)
parser.add_argument("--labels")
parser.add_argument("--weights")
parser.add_argument("--classes", type=int)
parser.add_argument("--threshold", type=float)
args = parser.parse_args()

by_name = np.load(args.labels, allow_pickle=True).item()
model = modes.load(args.weights, args.classes, args.mode)
if args.threshold is not None:
    model.threshold.fill_(args.threshold)
memory = Memory(model, args.features, args.extractor)


def label(name: str) -> None:
    photo, classes = read_photo(args.images / f"{name}.jpg"), torch.from_numpy(np.flatnonzero(by_name[name]))
    cams, mask = labelled(model, memory.of(name, photo), (photo.shape[2], photo.shape[3]), classes)
    np.save(f"cams/{name}.npy", np.array(dict(zip(classes.tolist(), cams.half().numpy(), strict=True))))
    Image.fromarray(mask).save(f"pseudo-labels/{name}.png")


for _ in for_each(args.ids.read_text().split(), label):
    pass
torch.save(model.state_dict(), "final.pth")
