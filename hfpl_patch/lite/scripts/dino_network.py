"""The whole network on DINOv2: the frozen backbone, a classifier of photos, and a student that labels each patch."""

from pathlib import Path

import torch
import torch.nn.functional as F
import vit
from dino_features import Features, as_maps, extracted, square_of
from dino_outliner import FINE, Outliner
from dino_recipes import RECIPES, Recipe
from outlines import as_logits, sharpened
from torch import Tensor, nn
from vit import WIDTH

HIDDEN = 128
DISTANCES, ROUNDS = (1, 2, 4, 8), 8  # of a pixel's neighbours, and of the averaging over them that sharpens outlines
LAST_ROUNDS = 3  # after the outliner, which leaves speckles between regions
NEVER = -30.0  # the logit of a class that is ruled out


class Head(nn.Module):
    """All that is learnt. `classes` does not count the background."""

    patch_mean: Tensor
    patch_std: Tensor
    token_mean: Tensor
    token_std: Tensor
    least: Tensor  # the fewest classes of a training photo
    most: Tensor  # a prediction has no more classes than this
    threshold: Tensor  # the probability above which a pixel is not background

    def __init__(self, recipe: Recipe, grid: int, classes: int) -> None:
        super().__init__()
        self.recipe, self.grid = recipe, grid
        self.register_buffer("patch_mean", torch.zeros(grid**2 if recipe.by_place else 1, WIDTH))
        self.register_buffer("patch_std", torch.ones(WIDTH))
        self.register_buffer("token_mean", torch.zeros(WIDTH))
        self.register_buffer("token_std", torch.ones(WIDTH))
        self.register_buffer("least", torch.tensor(0))
        self.register_buffer("most", torch.tensor(1))
        self.register_buffer("threshold", torch.tensor(0.5))
        # Both have a last class, which stands for any.
        self.cam, self.of_token = nn.Linear(WIDTH, classes + 1), nn.Linear(WIDTH, classes + 1)
        self.student = nn.Sequential(nn.Linear(WIDTH, HIDDEN), nn.ReLU(), nn.Linear(HIDDEN, 1 + classes))
        self.outliner: Outliner | None = None

    def standardised(self, raw: Features) -> Features:
        token, patches = (
            (raw.token - self.token_mean) / self.token_std,
            (raw.patches - self.patch_mean) / self.patch_std,
        )
        return Features(token, patches, raw.attention.float(), raw.colours.float())

    def scores(self, patches: Tensor, tokens: Tensor) -> Tensor:
        """2 x photos x (classes + 1): the logits of each photo's classes by its peak patches, and by its token."""
        maps = self.cam(patches)
        peak = maps.topk(max(round(self.recipe.peak * int(maps.shape[1])), 1), 1).values.mean(1)
        return torch.stack([peak, self.of_token(tokens)])

    def logits(self, patches: Tensor) -> Tensor:
        """The student's, with the background first."""
        logits = self.student(patches)
        bias = self.threshold.clamp(1e-4, 1 - 1e-4)
        background = logits[..., :1] + (bias / (1 - bias)).log()
        if not self.recipe.has_background:
            background = logits[..., 1:].amin(-1, keepdim=True).detach() + NEVER
        return torch.cat([background, logits[..., 1:]], dim=-1)

    def likeliest(self, seen: Features) -> tuple[Tensor, Tensor]:
        """For a photo without labels: the ids of the classes that it may show, and their logits at each patch."""
        presence = F.logsigmoid(self.scores(seen.patches[None], seen.token[None]).mean(0)[0, :-1])
        if int(self.least):  # doubt about which class it shows is then no reason to find nothing
            presence = presence - presence.amax()
        own = self.logits(seen.patches)
        logits = own + F.pad(presence, (1, 0))
        count = max(int(self.most), 1)
        ids = F.pad(1 + logits.softmax(1)[:, 1:].sum(0).topk(count).indices, (1, 0))
        if int(self.least) == int(self.most) == 1:  # the classes exclude each other, so any of them marks the object
            return ids, torch.stack([own[:, 0], own[:, 1:].logsumexp(1)], dim=1)
        return ids, logits[:, ids]

    def given(self, seen: Features, classes: Tensor) -> tuple[Tensor, Tensor]:
        """Like `likeliest`, for a photo that has just these classes, counted from 0 without the background."""
        ids = F.pad(1 + classes, (1, 0))
        return ids, self.logits(seen.patches)[:, ids]

    def colours(self, square: Tensor) -> Tensor:
        side = FINE * self.grid
        return F.avg_pool2d(F.interpolate(square, (2 * side, 2 * side), mode="bilinear"), 2)

    def sharp(self, logits: Tensor, colours: Tensor) -> Tensor:
        """From patches x classes to 1 x classes x side x side, with the outlines where the colour changes."""
        side = int(colours.shape[-1])
        shares = F.interpolate(as_maps(logits.softmax(1)[None])[:, 1:], (side, side), mode="bilinear")
        shares = sharpened(shares, colours, DISTANCES, ROUNDS)
        if not self.recipe.has_background:
            return torch.cat([torch.full_like(shares[:, :1], NEVER), as_logits(shares)], dim=1)
        return as_logits(torch.cat([(1 - shares.sum(1, keepdim=True)).clamp(min=1e-3), shares], dim=1))

    def fine(self, seen: Features, square: Tensor, ids: Tensor, logits: Tensor) -> Tensor:
        """The final logits of the classes `ids`, on a square."""
        colours = self.colours(square)
        sharp = self.sharp(logits, colours)
        if self.outliner is None:
            return sharp
        corrected = self.outliner(sharp, ids, seen.patches, square)
        if self.recipe.has_background:
            return corrected
        shares = sharpened(corrected.softmax(1)[:, 1:], colours, DISTANCES, LAST_ROUNDS)
        return torch.cat([corrected[:, :1], as_logits(shares)], dim=1)


class Network(nn.Module):
    """Segments one photo of any size, given as 1 x 3 x H x W with RGB in 0..255."""

    def __init__(self, backbone: vit.Vit, head: Head) -> None:
        super().__init__()
        self.vit, self.head = backbone, head

    def forward(self, photo: Tensor) -> Tensor:
        square = square_of(photo, self.head.grid)
        seen = self.head.standardised(extracted(self.vit, square))
        ids, logits = self.head.likeliest(seen)
        fine = self.head.fine(seen, square, ids, logits) - NEVER
        places = (torch.arange(int(self.head.cam.out_features))[:, None] == ids).float()
        every = (places @ fine.flatten(2)).unflatten(2, (int(fine.shape[2]), int(fine.shape[3]))) + NEVER
        return F.interpolate(every, photo.shape[2:], mode="bilinear")


def load(path: str | Path, classes: int, mode: str) -> Network:
    """Build the network of a checkpoint. `classes` counts the background."""
    state = torch.load(path, weights_only=True)
    grid = round((state["vit.pos_embed"].shape[1] - 1) ** 0.5) if "vit.pos_embed" in state else 1
    network = Network(vit.empty(grid), Head(RECIPES[mode], grid, classes - 1))
    if any(key.startswith("head.outliner.") for key in state):
        network.head.outliner = Outliner(RECIPES[mode].has_background, grid, classes)
    if {k: v.shape for k, v in state.items()} != {k: v.shape for k, v in network.state_dict().items()}:
        raise SystemExit(
            f"This checkpoint is not that of lite on DINOv2 in the mode `{mode}` with {classes - 1} classes. Use the "
            "mode, the classes and the --backbone that it was trained with. Before release 0.4, that was efficientnet."
        )
    network.load_state_dict(state, assign=True)
    return network.eval().requires_grad_(False)
