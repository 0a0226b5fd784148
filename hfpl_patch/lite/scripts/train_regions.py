"""Trains `regions` from the labels of whole photos."""

import hfpl.hooks
import stages
import torch
import training
from regions import Regions

FEWEST_STEPS = 30  # of an epoch
SPACING = 3  # a step sees every third row and column of the coarse grid
MISSING_WEIGHT, COMMON_WEIGHT = 0.25, 0.5

args = training.arguments(__doc__)
torch.set_num_threads(1)
names, labels = training.read_labels(args.ids, args.labels)
has_class = labels.any(1)
if not has_class.all():
    print(f"{int((~has_class).sum())} photos have no class. `regions` has no background, so it leaves them out.")
names, labels = [name for name, is_kept in zip(names, has_class, strict=True) if is_kept], labels[has_class]
extractor = torch.load(args.extractor, weights_only=True)
model = Regions(int(extractor["size"]), classes=labels.shape[1])
model.features.load_state_dict(extractor)
photos = training.Photos(model, args.features, names)

size = min(args.batch, len(names))
steps = max(len(names) // size, FEWEST_STEPS)
spacing = min(SPACING, model.features.sides[-1] // 2)
noisy = training.Noise(size * photos.cells(0).numel() // spacing)
optimizer, schedule = training.optimised(model.head, args.epochs * steps, args.lr, args.decay, args.optimizer)

resume = hfpl.hooks.Resume(model, optimizer, schedule)
for epoch in range(args.epochs):
    if resume.skip():
        continue  # an earlier attempt has trained this part
    for batch in training.batches(len(names), size, steps):
        top, left = torch.randint(spacing, (2,)).tolist()
        cells = torch.cat([photos.cells(index)[:, top::spacing, left::spacing] for index in batch.tolist()]).float()
        maps = model.head(noisy(cells)).permute(0, 3, 1, 2).log_softmax(1)
        log_shares, present = maps.flatten(2), labels[batch]
        loss = training.stray_loss(log_shares, present) + MISSING_WEIGHT * training.missing_loss(log_shares, present)
        # A class that most photos have is seldom wrong, and would take every doubtful cell. This takes that gain away.
        loss = loss + COMMON_WEIGHT * (present @ log_shares.exp().mean((0, 2))).log().mean()
        if epoch >= min(hfpl.hooks.setting("warm_up", 3), args.epochs - 1):
            add_on = hfpl.hooks.add_on(fsl_scale=3.0, sigma=1.0, recipe="paper", gating="sigmoid", mean=None, std=None)
            log_odds = maps - (1 - maps.exp()).clamp(min=1e-5).log()
            loss = add_on(log_odds, stages.rgb_of(cells), present, loss).total
        training.descend(loss, optimizer, schedule)
    print(f"[{epoch + 1}/{args.epochs}] loss {loss.item():.4f}")
resume.finish()
torch.save(model.state_dict(), "classifier.pth")
