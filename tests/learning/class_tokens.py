"""`class_tokens.py CHECKPOINT DATA` prints what MCTformer's class tokens make of the held-out photos.

Its CAMs are their attention times the patches' maps, and would be good with the latter alone. Run by `Lab.script`.
"""

import json
import sys
from pathlib import Path

import numpy as np
import torch
import torch.nn.functional as F
from PIL import Image

from hfpl_patch.adapters.weights import named
from tests.learning.blobs import CLASSES
from tests.learning.pretraining import as_imagenet

LAYERS = 3  # the last ones, as in make-cams


@torch.no_grad()
def main(checkpoint, data):
    state = torch.load(checkpoint)["model"]
    side = 16 * round((state["pos_embed"].shape[1] - len(CLASSES)) ** 0.5)
    network = named("models:deit_small_MCTformerV2_patch16_224")(num_classes=len(CLASSES), img_size=side).eval()
    network.load_state_dict(state)
    right, ratios = [], [[] for _ in CLASSES]
    for file in sorted(data.glob("val/*.jpg")):
        photo = torch.from_numpy(np.array(Image.open(file).resize((side, side)))).permute(2, 0, 1)
        mask = torch.from_numpy(np.array(Image.open(data / "masks" / f"{file.stem}.png")))
        logits, maps, _ = network(as_imagenet(photo)[None], return_att=True, n_layers=LAYERS, attention_type="tokens")
        for label, attention in enumerate(maps[0]):
            inside = F.adaptive_avg_pool2d((mask == label + 1).float()[None], attention.shape)[0]
            right.append(bool(logits[0, label] > 0) == bool(inside.any()))
            if inside.any():
                ratios[label].append(float((attention * inside).sum() / (attention.mean() * inside.sum())))
    print(json.dumps({"right_labels": np.mean(right), "attention_on_own_class": [np.mean(one) for one in ratios]}))


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
