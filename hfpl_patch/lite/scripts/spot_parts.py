"""What comes before and after the training of the finder: a first guess for it, and the parts that learn from it."""

import torch
import torch.nn.functional as F
import training
from features import resize
from spots import Spots
from stages import CHANNELS, DEEP, FINE, blurred, box
from torch import Tensor
from training import Photos

STEPS, LR = 200, 0.01  # of the outliner and of the namer
OUTLINED = 200  # photos from which the outliner learns
RING = 8  # pixels of the finest grid around what was found
PIXELS = (205, 358, 461)  # of one step: found, in the ring, and elsewhere
MOST_PIXELS = (1000, 1000, 500)  # that are kept of one photo, likewise
SURE = -1.0  # the finder's logit from which a pixel counts as found
CELLS, NAMED = 20, 64  # the namer sees so many cells of each of so many photos in a step
NAMER_DECAY = 1.0


def deep(cells: Tensor) -> Tensor:
    """The channels that the finder takes."""
    return cells[..., -sum(CHANNELS[DEEP]) :]


class Novelty:
    """Finds the cells of a photo that are least like those of the photos of nothing, by their Mahalanobis distance."""

    def __init__(self, photos: Photos, labels: Tensor, count: int) -> None:
        self.photos, self.count = photos, count
        usual = (labels.sum(1) == labels.sum(1).min()).nonzero()[:, 0]
        sample = [deep(photos.cells(index)) for index in training.some_of(usual, training.SAMPLE // 2)]
        cells = torch.cat(sample).flatten(0, 2).float()
        variances, directions = torch.linalg.eigh(cells.T.cov())
        self.mean, self.whitening = cells.mean(0), directions / (variances.clamp(min=0) + 0.01).sqrt()
        self.oddest = training.Remembered(self._oddest, len(labels))

    def _oddest(self, index: int) -> Tensor:
        cells = deep(self.photos.cells(index)).flatten(0, 2)
        return ((cells - self.mean) @ self.whitening).square().sum(1).topk(self.count).indices


def fit_outliner_and_namer(model: Spots, photos: Photos, labels: Tensor) -> None:
    def find(index: int) -> Tensor:
        with torch.no_grad():
            return model.finder.maps(photos.whole(index)[DEEP])

    found = training.Remembered(find, min(len(labels), training.KEPT))
    has_spots = labels.any(1)
    groups = [(has_spots.nonzero()[:, 0], OUTLINED * 3 // 4), ((~has_spots).nonzero()[:, 0], OUTLINED // 4)]
    sample = [index for indices, count in groups for index in training.some_of(indices, count)]
    pixels = [sorted_pixels(photos, index, found(index) if has_spots[index] else None) for index in sample]
    fit_outliner(model, [torch.cat(kind) for kind in zip(*pixels, strict=True)])
    if labels.shape[1] > 1:
        cells = torch.empty(int(has_spots.sum()), CELLS, sum(CHANNELS), dtype=torch.half)
        for row, index in enumerate(groups[0][0].tolist()):
            cells[row] = spot_cells(model, photos, index, found(index))
        fit_namer(model, cells, labels[has_spots])


def sorted_pixels(photos: Photos, index: int, found: Tensor | None) -> list[Tensor]:
    """The fine features of some pixels that were found, of some in a ring around those, and of some others."""
    features = torch.cat(photos.whole(index)[FINE], dim=3)[0]
    side = len(features)
    inside = torch.zeros(side, side, dtype=torch.bool)
    if found is not None:
        logits = resize(found, side)[0, 0]
        inside = logits >= logits.max().clamp(max=SURE)  # the photo has a spot, so its best pixel counts
    near = blurred(inside.float(), box(side, 2 * RING + 1)) > 0
    places = [kind.flatten().nonzero()[:, 0] for kind in (inside, near & ~inside, ~near)]
    return [features.flatten(0, 1)[training.some_of(*pair)] for pair in zip(places, MOST_PIXELS, strict=True)]


def fit_outliner(model: Spots, kinds: list[Tensor]) -> None:
    """What the finder has found is blurred. But only the spot's own pixels look unlike those of the ring around it."""
    groups = [(pixels, count) for pixels, count in zip(kinds, PIXELS, strict=True) if len(pixels)]
    targets = torch.cat([torch.full((count, 1), float(pixels is kinds[0])) for pixels, count in groups])
    noisy = training.Noise(10 * sum(PIXELS) * sum(CHANNELS[FINE]))
    optimizer, schedule = training.optimised(model.outliner, STEPS, LR, decay=0.01)
    for _ in range(STEPS):
        batch = torch.cat([pixels[torch.randint(len(pixels), (count,))] for pixels, count in groups])
        training.descend(F.binary_cross_entropy_with_logits(model.outliner(noisy(batch)), targets), optimizer, schedule)


def spot_cells(model: Spots, photos: Photos, index: int, found: Tensor) -> Tensor:
    """The features of some coarse cells, drawn by how much of each the spots cover."""
    with torch.no_grad():
        cover = model.cover(model.outlined(photos.whole(index), found), found)
    return photos.cells(index).flatten(0, 2)[cover.flatten().multinomial(CELLS, replacement=True)]


def fit_namer(model: Spots, cells: Tensor, labels: Tensor) -> None:
    """Photos are drawn so that a rare class comes up as often as a common one."""
    chances = (labels / labels.sum(0).clamp(min=1)).sum(1)
    noisy = training.Noise(2 * NAMED * cells[0].numel())
    optimizer, schedule = training.optimised(model.namer, STEPS, LR, NAMER_DECAY)
    for _ in range(STEPS):
        batch = chances.multinomial(NAMED, replacement=True)
        log_shares = model.namer(noisy(cells[batch])).transpose(1, 2).log_softmax(1)
        loss = training.stray_loss(log_shares, labels[batch]) + training.missing_loss(log_shares, labels[batch])
        training.descend(loss, optimizer, schedule)
