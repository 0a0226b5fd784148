"""Time `--help`, a repeated `apply` and the largest dry run: python benchmarks/startup.py"""

import statistics
import subprocess
import sys
import tempfile
import time


def seconds(*arguments: str) -> float:
    start = time.perf_counter()
    subprocess.run([sys.executable, "-m", "hfpl_patch", *arguments], check=True, capture_output=True)
    return time.perf_counter() - start


def main() -> None:
    with tempfile.TemporaryDirectory() as workspace:
        for name, arguments in {
            "--help": ["--help"],
            "apply seam": ["apply", "seam", "--workspace", workspace],
            "reproduce all --dry-run": ["reproduce", "all", "--dry-run", "--workspace", workspace],
        }.items():
            seconds(*arguments)
            print(f"{name}: {statistics.median(seconds(*arguments) for _ in range(9)):.2f} s (median of 9 repeats)")


if __name__ == "__main__":
    main()
