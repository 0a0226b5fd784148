"""Our J and F beside the authors' contour script (F alone), on one core and without start-up.

python -m benchmarks.scoring PREDICTIONS GROUND_TRUTH --authors PATH_TO_arvijj/hfpl
"""

import argparse
import contextlib
import io
import os
import runpy
import sys
import tempfile
import time
from pathlib import Path

import cv2

from hfpl_patch.scoring.evaluate import evaluate


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("predictions", type=Path)
    parser.add_argument("truths", type=Path)
    parser.add_argument("--authors", type=Path, required=True)
    parser.add_argument("--repeats", type=int, nargs="+", default=[1], help="how often each image is scored")
    options = parser.parse_args()
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    cv2.setNumThreads(1)
    theirs = runpy.run_path(str(options.authors / "contour_fscore.py"))["main"]
    for repeats in options.repeats:
        ids = sorted(path.stem for path in options.predictions.glob("*.png")) * repeats
        start = time.process_time()
        score = evaluate(options.predictions, options.truths, ids, 21, f_mid=False)["F"]
        middle = time.process_time()
        with tempfile.NamedTemporaryFile("w") as listed, contextlib.redirect_stdout(io.StringIO()) as output:
            print(*ids, sep="\n", file=listed, flush=True)
            folders = [f"--pred_path={options.predictions}", f"--gt_path={options.truths}"]
            sys.argv = ["", *folders, f"--img_list={listed.name}", "--num_classes=20", "--no-verbose"]
            theirs()
        ours, peer = middle - start, time.process_time() - middle
        print(
            f"{len(ids)} images: ours {ours:.2f} s (F {score:.3f}), theirs {peer:.1f} s ({output.getvalue().strip()})"
        )
        start = time.process_time()
        evaluate(options.predictions, options.truths, ids, 21)
        print(
            f"  {peer / ours:.1f} times faster; with F_mid too, {peer / (time.process_time() - start):.1f}", flush=True
        )


if __name__ == "__main__":
    main()
