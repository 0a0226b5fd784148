"""Gives the checkpoint that upstream picks a name that is known beforehand."""

import subprocess
import sys
from pathlib import Path


def pick_best(script: str, folder: str) -> None:
    subprocess.run([sys.executable, script, folder], check=True)
    (best,) = Path(folder).glob("best_*.pth")
    best.rename(best.with_name("best.pth"))
