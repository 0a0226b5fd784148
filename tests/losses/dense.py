"""The paper's equations as they stand, with every (HW)^2 matrix. Slow, and easy to check by eye."""

import math

import torch
import torch.nn.functional as F

E = 1e-5


def dense_fsl(
    logits, images, labels, mu=2.5, sigma=5.0, recipe="authors", gating="max", posterior="binomial",
    upsample=1, background=None, mask=None,
):  # fmt: skip
    n, _, h, w = logits.shape
    h, w = h * upsample, w * upsample

    def flat(maps):
        return F.interpolate(maps, (h, w), mode="bilinear", align_corners=True).flatten(2)

    s, x = flat(logits), flat(images).clamp(0, 1)
    valid = torch.ones(n, 1, h * w, dtype=torch.bool, device=s.device) if mask is None else mask.view(n, 1, -1)
    if posterior == "multinomial":
        a = torch.cat([0 * s[:, :1] if background is None else flat(background), s], 1).softmax(1)
    else:
        if gating == "max":
            r = s.relu()
            high = r.masked_fill(~valid, 0).max(2, keepdim=True)[0]
            low = r.masked_fill(~valid, math.inf).min(2, keepdim=True)[0]
            a = r / (high + E) if recipe == "paper" else (r - low - E).relu() / (high - low + E)
        else:
            a = s.sigmoid() if gating == "sigmoid" else s
        a = a * labels[..., None]
        if recipe == "authors" and gating != "raw":
            a = torch.cat([1 - a.max(1, keepdim=True)[0], a], 1)

    p = torch.cartesian_prod(torch.arange(h), torch.arange(w)).to(s)
    spatial = torch.exp(-((p[:, None] - p) ** 2).sum(2) / (2 * sigma**2)) / (2 * math.pi * sigma**2)
    d = sum((c[:, :, None] - c[:, None]).abs() for c in x.unbind(1)) / 3
    f = torch.tanh(mu + torch.log((d + E) / (1 - d + E)))
    squares = (a * a).sum(1)
    g = (squares[:, :, None] + squares[:, None]) / 2 - a.transpose(1, 2) @ a
    return -(spatial * f * g * (valid & valid.transpose(1, 2))).sum() / (n * h * w)


def expected_isl(posterior, labels):
    """The mean of ISL over all draws, from N x C x H x W probabilities."""
    b, y = posterior.flatten(2), labels[..., None]
    chance = (b + E) / (b + E).sum(2, keepdim=True)
    return -(chance * (y * b.log() + (1 - y) * (1 - b).log())).sum(2).mean()
