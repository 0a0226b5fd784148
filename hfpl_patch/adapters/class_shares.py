"""Spatial-BCE's first estimate of how much of each image each class covers.

Arguments: upstream's file, the labels, the destination. A smoke run gets a stand-in.
"""

import shutil
import sys

import numpy as np

from ..hooks.settings import setting


def main(original: str, labels: str, destination: str) -> None:
    if setting("smoke"):
        present = np.load(labels, allow_pickle=True).item()
        np.save(destination, np.array({name: (0.3 * y / y.sum()).tolist() for name, y in present.items()}))
    else:
        shutil.copyfile(original, destination)


if __name__ == "__main__":
    main(*sys.argv[1:])
