"""The colours of classes in overlays. Unlike the masks' own, they stay apart with red-green colour blindness."""

import itertools

import numpy as np

from hfpl_patch.readers.palette import VOID

# Orange, sky blue, purple, yellow, blue and vermilion, after Okabe and Ito. Green is left out, as plants are.
FIRST = [(230, 159, 0), (86, 180, 233), (170, 50, 150), (250, 240, 90), (0, 60, 230), (150, 40, 0)]
# How linear RGB looks with protanopia and with deuteranopia (Machado, Oliveira and Fernandes, 2009).
DEFICIENCIES = np.array(
    [
        [[0.152286, 1.052583, -0.204868], [0.114503, 0.786281, 0.099216], [-0.003882, -0.048116, 1.051998]],
        [[0.367322, 0.860646, -0.227968], [0.280085, 0.672501, 0.047413], [-0.011820, 0.042940, 0.968881]],
    ]
)


def as_seen(colours: np.ndarray) -> np.ndarray:
    """2 x N x 3: the colours with each of the two deficiencies, in 0..255."""
    return np.asarray(255 * ((colours / 255) ** 2.2 @ DEFICIENCIES.transpose(0, 2, 1)).clip(0, 1) ** (1 / 2.2))


def _palette() -> np.ndarray:
    """Each further colour is the farthest from all before it, and from the white of outlines."""
    colours = np.array([(0, 0, 0), (255, 255, 255), *FIRST, *itertools.product(range(15, 256, 40), repeat=3)])
    seen, nearest, chosen = as_seen(colours), np.full(len(colours), np.inf), []
    for count in range(VOID + 1):
        chosen.append(count if count < 2 + len(FIRST) else int(nearest.argmax()))
        nearest = np.minimum(nearest, np.linalg.norm(seen - seen[:, chosen[-1], None], axis=2).min(0))
    return colours[[chosen[0], *chosen[2:], chosen[1]]].astype(np.uint8)


COLOURS = _palette()  # by class id; void is white
