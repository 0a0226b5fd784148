"""Trains the head on DINOv2's stored features, from the labels of whole photos."""

import argparse
from pathlib import Path

import dino_seeds
import dino_student
import hfpl.hooks
import torch
import training
import vit
from dino_features import grid_of
from dino_network import Head, Network
from dino_recipes import RECIPES
from threads import for_each

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--mode", choices=RECIPES)
parser.add_argument("--features", type=Path)
parser.add_argument("--weights")
parser.add_argument("--size", type=int)
parser.add_argument("--ids", type=Path)
parser.add_argument("--labels")
parser.add_argument("--epochs", type=int)
parser.add_argument("--batch", type=int)
parser.add_argument("--lr", type=float)
parser.add_argument("--decay", type=float)
args = parser.parse_args()

torch.set_num_threads(1)
names, labels = training.read_labels(args.ids, args.labels)
head = Head(RECIPES[args.mode], grid_of(args.size), classes=labels.shape[1])
photos = dino_seeds.Photos(head, [args.features / f"{name}.npy" for name in names], labels)
dino_seeds.train_cam(head, photos)
places = {name: index for index, name in enumerate(names)}
targets = torch.stack(list(for_each(names, lambda name: dino_seeds.targets_of(head, photos, places[name]), quiet=True)))

updates = max(len(names) // args.batch, dino_student.FEWEST_UPDATES)
optimizer, schedule = training.optimised(head.student, args.epochs * updates, args.lr, args.decay)
resume = hfpl.hooks.Resume(head, optimizer, schedule)
for epoch in range(args.epochs):
    if resume.skip():
        continue  # an earlier attempt has trained this part
    for chosen in training.batches(len(names), args.batch, updates):
        loss = dino_student.loss_of(head, photos, targets, chosen)
        if epoch >= min(hfpl.hooks.setting("warm_up", 5), args.epochs - 1):
            add_on = hfpl.hooks.add_on(posterior="multinomial", sigma=2.0, mean=None, std=None)
            loss = dino_student.with_add_on(add_on, loss, head, photos, chosen)
        training.descend(loss, optimizer, schedule)
    print(f"[{epoch + 1}/{args.epochs}] loss {loss.item():.4g}")
resume.finish()
torch.save(Network(vit.on_grid(args.weights, head.grid), head).state_dict(), "classifier.pth")
