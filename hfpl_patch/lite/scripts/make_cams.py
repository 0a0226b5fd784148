"""Writes the CAMs of each training photo's own classes, its pseudo-label, and the network with its threshold."""

import argparse
from pathlib import Path

import network
import numpy as np
import torch
from features import Stored, read_photo, resize
from PIL import Image
from threads import for_each

parser = argparse.ArgumentParser(description=__doc__)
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
model = network.load(args.weights, args.classes)
model.threshold.fill_(args.threshold)
stored = Stored(model.features, args.features, args.extractor)


def label(name: str) -> None:
    photo, classes = read_photo(args.images / f"{name}.jpg"), np.flatnonzero(by_name[name])
    size = (photo.shape[2], photo.shape[3])
    cams = np.zeros((0, *size), np.float32)
    if len(classes):
        features, guide = stored.of(name, photo)
        cams = resize(model.cams(model.head(features)[:, classes], guide), size)[0].numpy()
    np.save(f"cams/{name}.npy", np.array(dict(zip(classes.tolist(), cams.astype(np.float16), strict=True))))
    winners = np.concatenate([np.full((1, *size), args.threshold, np.float32), cams]).argmax(0)
    Image.fromarray(np.array([0, *(classes + 1)], np.uint8)[winners]).save(f"pseudo-labels/{name}.png")


for _ in for_each(args.ids.read_text().split(), label):
    pass
torch.save(model.state_dict(), "final.pth")
