"""A small network that corrects the masks pixel by pixel. It exists only in a run with --corrections."""

import torch
import torch.nn.functional as F
from dino_features import as_maps, as_rows
from stages import blurred, box
from torch import Tensor, nn
from vit import WIDTH

FINE = 6  # pixels along a patch's side
BLURS = (3, 7, 17)  # the widths of the surroundings with which a pixel's colour is compared
AXES, HIDDEN = 16, 48
CUES = 3 + 3 * len(BLURS) + AXES + 3


class Outliner(nn.Module):
    """Adds to the logits. With a background it adds the same to all classes, so that a few masks serve every class."""

    axes: Tensor  # the main directions of the patches' features

    def __init__(self, has_background: bool, grid: int, classes: int) -> None:
        super().__init__()
        self.has_background, self.side = has_background, FINE * grid
        self.boxes = [box(self.side, width) for width in BLURS]
        self.register_buffer("axes", torch.zeros(WIDTH, AXES))
        last = nn.Linear(HIDDEN, 1 if has_background else classes)
        nn.init.zeros_(last.weight)
        nn.init.zeros_(last.bias)
        self.layers = nn.Sequential(nn.Linear(CUES, HIDDEN), nn.ReLU(), last)

    def cues(self, logits: Tensor, patches: Tensor, square: Tensor) -> tuple[Tensor, Tensor]:
        """For each fine pixel: its logits so far, and its colour, contrasts, main features and surroundings."""
        size = (self.side, self.side)
        colours = F.avg_pool2d(F.interpolate(square, (2 * self.side, 2 * self.side), mode="bilinear"), 2)
        logits = F.interpolate(logits, size, mode="bilinear")
        shares = logits.softmax(1)
        cover = 1 - shares[:, :1] if self.has_background else shares.amax(1, keepdim=True)
        maps = [
            4 * (colours - 0.5),
            *(12 * (colours - blurred(colours, matrix)) for matrix in self.boxes),
            F.interpolate(as_maps((patches @ self.axes)[None]), size, mode="bilinear"),
            2 * cover,
            *(2 * blurred(cover, matrix) for matrix in self.boxes[1:]),
        ]
        return as_rows(logits), as_rows(torch.cat(maps, dim=1))

    def corrected(self, logits: Tensor, cues: Tensor, ids: Tensor) -> Tensor:
        """`logits` are pixels x classes, for the classes `ids`, of which the background is the first."""
        change = self.layers(cues)
        others = logits[:, 1:] + (change if self.has_background else change[:, ids[1:]])
        return torch.cat([logits[:, :1], others], dim=1)

    def forward(self, logits: Tensor, ids: Tensor, patches: Tensor, square: Tensor) -> Tensor:
        """Like `corrected`, for logits of 1 x classes x side x side."""
        return as_maps(self.corrected(*self.cues(logits, patches, square), ids)[None])
