"""Works through photos on all cores, with one thread of torch's for each.

That is faster than torch's own threads, gives the same numbers on any count of cores, and does not crawl when another
program takes one.
"""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import torch

MOST_THREADS = 6  # each holds about 100 MB
Result = TypeVar("Result")


def for_each(
    names: Sequence[str], work: Callable[[str], Result], done: int = 0, total: int = 0, quiet: bool = False
) -> Iterator[Result]:
    """Yield the results in order, and print a counter, which may go on from `done` of `total`."""

    def without_gradients(name: str) -> Result:
        with torch.no_grad():
            return work(name)

    torch.set_num_threads(1)
    with ThreadPoolExecutor(min(len(os.sched_getaffinity(0)), MOST_THREADS)) as pool:
        for count, result in enumerate(pool.map(without_gradients, names), done + 1):
            if count % 10 == 0 and not quiet:
                print(f"[{count}/{total or len(names)}]")
            yield result
