"""The toy with more photos, and a script that writes a map or a mask for each, as the real ones do."""

import numpy as np
from PIL import Image

# While the file `fault` lies among the photos, it says after how many a process hangs, leaving half a file behind.
SCRIPT = b"""
import os, sys, time
import numpy as np
from PIL import Image
kind, ids, photos = sys.argv[1:4]
fault = open(f"{photos}/fault").read() if os.path.exists(f"{photos}/fault") else ""
for count, name in enumerate(open(ids).read().split()):
    pixels = np.array(Image.open(f"{photos}/{name}.jpg").convert("L"), np.float32)
    file = f"out/{name}.{'png' if kind == 'masks' else 'npy'}"
    if kind == "masks":
        maps = np.load(f"{sys.argv[4]}/{name}.npy", allow_pickle=True).item()
        Image.fromarray((maps[0] > 0.5).astype("u1")).save(file)
    else:
        np.save(file, {0: pixels / 255})
        np.save("scratch.npy", pixels)
        if "large" in sys.argv:
            open("out/padding", "w").truncate(10_000_000)  # a hole, for which the maps are worth freeing
    where = os.environ["CUDA_VISIBLE_DEVICES"] or "the CPU"
    print(f"made {name} on {where}\\n", end="", flush=True)  # in one write, as shards share the log
    if fault == f"{kind} {count}":
        os.truncate(file, os.path.getsize(file) // 2)
        print("hanging", flush=True)
        time.sleep(600)
    if fault == f"{kind} crash {name}":
        sys.exit("the reason")
"""


def add_photos(toy, count, size=(6, 4)):
    names = [f"p{number}" for number in range(count)]
    np.save(toy.folder / "labels.npy", {name: np.eye(20)[0] for name in names})
    toy.project.commit(
        "toy", {"ids": "\n".join(names).encode(), "labels.npy": (toy.folder / "labels.npy").read_bytes()}
    )
    for number, name in enumerate(names):
        Image.new("RGB", size, (number * 37 % 256,) * 3).save(toy.data / f"JPEGImages/{name}.jpg")
        Image.new("L", size, 1).save(toy.data / f"SegmentationClass/{name}.png")
    toy.project.manifest()


def make_maps_then_masks(toy, count, size=(6, 4), large=False):
    """Replace the toy's steps by CAMs, their score, pseudo-labels and theirs."""
    toy.project.commit("toy", {"each.py": SCRIPT})
    common = {"repository": "toy", "shard": True}
    toy.steps[:] = [
        {"name": "make-cams", "run": "{repo:each.py} cams {ids:train_aug} {data:images}", **common},
        {"name": "score-cams", "score": {"of": "cams", "split": "train", "thresholds": [0.1, 0.5, 0.1]}},
        {"name": "label", "run": "{repo:each.py} masks {ids:train_aug} {data:images} {input:cams} {guess}", **common},
        {"name": "score-final", "score": {"of": "pseudo-labels", "split": "train"}},
    ]
    toy.steps[0]["run"] += " large" if large else ""
    toy.steps[0]["outputs"] = {"cams": {"kind": "cams", "path": "out"}}
    toy.steps[2]["outputs"] = {"pseudo-labels": {"kind": "masks", "path": "out"}}
    add_photos(toy, count, size)
