"""Trains `spots` from the labels of whole photos: first the finder, and from what it finds the other two parts."""

import hfpl.hooks
import stages
import torch
import torch.nn.functional as F
import training
from spot_parts import Novelty, deep, fit_outliner_and_namer
from spots import Spots

FEWEST_STEPS = 12  # of an epoch
PEAK = 0.01  # of a photo's cells: their mean is its score
LARGEST, REST_WEIGHT = 0.1, 5.0  # spots cover no more of a photo; the rest of its cells is pressed down
GUIDED = 0.25  # of the steps. Left to itself, the finder may settle on whatever it happens to see first

args = training.arguments(__doc__)
torch.set_num_threads(1)
names, labels = training.read_labels(args.ids, args.labels)
extractor = torch.load(args.extractor, weights_only=True)
model = Spots(int(extractor["size"]), classes=labels.shape[1])
model.features.load_state_dict(extractor)
model.most.fill_(int(labels.sum(1).max()))
photos, has_spots = training.Photos(model, args.features, names), labels.amax(1, keepdim=True)
peak = max(round(PEAK * model.features.sides[-1] ** 2), 1)
novelty = Novelty(photos, labels, peak)

size = min(args.batch, len(names))
steps = max(len(names) // size, FEWEST_STEPS)
noisy = training.Noise(size * photos.cells(0).numel())
optimizer, schedule = training.optimised(model.finder, args.epochs * steps, args.lr, args.decay, args.optimizer)

resume = hfpl.hooks.Resume(model, optimizer, schedule)
for epoch in range(args.epochs):
    if resume.skip():
        continue  # an earlier attempt has trained this part
    for step, batch in enumerate(training.batches(len(names), size, steps), epoch * steps):
        cells = torch.cat([photos.cells(index) for index in batch.tolist()])
        maps = model.finder(noisy(deep(cells))).permute(0, 3, 1, 2)
        chosen = maps.flatten(1).topk(peak).indices
        if step < GUIDED * args.epochs * steps:
            oddest = torch.stack([novelty.oddest(index) for index in batch.tolist()])
            chosen = torch.where(has_spots[batch] > 0, oddest, chosen)
        scores = maps.flatten(1).gather(1, chosen).mean(1, keepdim=True)
        loss = F.binary_cross_entropy_with_logits(scores, has_spots[batch])
        rest = maps.flatten(1).topk(round((1 - LARGEST) * maps[0].numel()), largest=False, sorted=False).values
        loss = loss + REST_WEIGHT * F.softplus(rest).mean()
        if epoch >= min(hfpl.hooks.setting("warm_up", 8), args.epochs - 1):
            add_on = hfpl.hooks.add_on(fsl_scale=1.0, sigma=1.0, mean=None, std=None)
            loss = add_on(maps, stages.rgb_of(cells[..., :3].float()), has_spots[batch], loss).total
        training.descend(loss, optimizer, schedule)
    print(f"[{epoch + 1}/{args.epochs}] loss {loss.item():.4f}")
resume.finish()
fit_outliner_and_namer(model, photos, labels)
torch.save(model.state_dict(), "classifier.pth")
