"""Trains the head from the labels of whole photos. The features stream from disk."""

import argparse
import math
from pathlib import Path

import hfpl.hooks
import numpy as np
import torch
import torch.nn.functional as F
from features import Features, load_features
from network import Network

FEWEST_STEPS = 9  # of an epoch; a small dataset is gone through several times in each
REFINER_LR = 0.005

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--features", type=Path)
parser.add_argument("--extractor")
parser.add_argument("--ids", type=Path)
parser.add_argument("--labels")
parser.add_argument("--epochs", type=int)
parser.add_argument("--batch", type=int)
parser.add_argument("--lr", type=float)
parser.add_argument("--decay", type=float)
parser.add_argument("--colour", type=float)
parser.add_argument("--peak", type=float)
parser.add_argument("--optimizer", choices=["adamw", "sgd"])
args = parser.parse_args()

torch.set_num_threads(1)
ids, by_name = args.ids.read_text().split(), np.load(args.labels, allow_pickle=True).item()
labels = torch.from_numpy(np.stack([by_name[name] for name in ids]))
extractor = torch.load(args.extractor, weights_only=True)
model = Network(Features(size=int(extractor["size"])), classes=labels.shape[1])
model.features.load_state_dict(extractor)
model.head.start_at(labels.mean(0), args.peak)
model.refiner.start_at(args.colour)
model.counts[:] = torch.stack(labels.sum(1).aminmax())

groups = [
    {"params": model.head.layers.parameters(), "weight_decay": args.decay},
    {"params": [model.head.bias], "weight_decay": 0},
    {"params": model.refiner.parameters(), "weight_decay": 0, "lr": REFINER_LR},
]
optimizer: torch.optim.Optimizer = torch.optim.AdamW(groups, args.lr)
if args.optimizer == "sgd":
    optimizer = torch.optim.SGD(groups, args.lr, momentum=0.9)
size = min(args.batch, len(ids))
steps = max(len(ids) // size, FEWEST_STEPS)
schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, args.epochs * steps)

resume = hfpl.hooks.Resume(model, optimizer, schedule)
for epoch in range(args.epochs):
    if resume.skip():
        continue  # an earlier attempt has trained this part
    order = torch.cat([torch.randperm(len(ids)) for _ in range(math.ceil(steps * size / len(ids)))])
    for batch in order.split(size)[:steps]:
        loaded = [load_features(args.features / f"{ids[index]}.npy", model.features.side) for index in batch]
        features, guide = map(torch.cat, zip(*loaded, strict=True))
        maps = model.head(features)
        loss = F.binary_cross_entropy_with_logits(model.head.scores(maps), labels[batch])
        if epoch >= min(hfpl.hooks.setting("warm_up", 3), args.epochs - 1):
            refined = model.refiner(maps, guide, between_only=True) if hfpl.hooks.uses("fsl") else None
            add_on = hfpl.hooks.add_on(fsl_scale=3.0, sigma=4.0, mean=None, std=None)
            logits, colours = maps + model.head.bias, guide[:, :3, 1::2, 1::2]
            loss = add_on(logits, colours, labels[batch], loss, fsl_logits=refined).total
        optimizer.zero_grad()
        loss.backward()
        optimizer.step()
        schedule.step()
    print(f"[{epoch + 1}/{args.epochs}] loss {loss.item():.4f}")
resume.finish()
torch.save(model.state_dict(), "classifier.pth")
