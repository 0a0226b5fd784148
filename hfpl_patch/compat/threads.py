"""Lets a few long-lived threads do the work of the short-lived ones that upstream and DataParallel start.

Since version 2.10, torch never frees the cuDNN plans that a thread has cached (pytorch/pytorch#169153). SEAM and PMM
start a pool of threads for each photo, and DataParallel starts a thread for each GPU at every forward pass, so a long
step would run out of host memory. Those threads still start, but they only wait while a lasting one does their work.
"""

from __future__ import annotations

import functools
import os
import queue
import sys
import threading
from concurrent.futures import Future
from types import SimpleNamespace
from typing import Any, Callable

_idle: list[queue.SimpleQueue[Any]] = []  # the inboxes of the lasting threads that have no work
os.register_at_fork(after_in_child=_idle.clear)  # a child has none of its parent's threads


def in_lasting_thread(function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Any:
    """Call a function and wait for it. There are never more lasting threads than there have been calls at once."""
    try:
        inbox = _idle.pop()
    except IndexError:
        inbox = queue.SimpleQueue()
        threading.Thread(target=_serve, args=(inbox,), name="hfpl-lasting", daemon=True).start()
    result: Future[Any] = Future()
    inbox.put((functools.partial(function, *args, **kwargs), result))
    try:
        return result.result()
    finally:
        _idle.append(inbox)
        del result  # an exception would hold it, and so itself, through this frame


def _serve(inbox: queue.SimpleQueue[Any]) -> None:
    while True:
        _do(*inbox.get())  # in a frame of its own, so that an idle thread holds no tensors


def _do(call: Callable[[], Any], result: Future[Any]) -> None:
    if "torch" in sys.modules:  # as in a new thread; DataParallel's workers set this and leave it
        sys.modules["torch"].set_grad_enabled(True)
    try:
        result.set_result(call())
    except BaseException as error:
        result.set_exception(error)


def thread_pools(module: Any) -> None:
    """Change `multiprocessing.pool`. A pool with an initializer may keep state in its threads, and is left alone."""
    apply_async = module.ThreadPool.apply_async

    @functools.wraps(apply_async)
    def handed_over(pool: Any, func: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
        task = func if pool._initializer else functools.partial(in_lasting_thread, func)
        return apply_async(pool, task, *args, **kwargs)

    module.ThreadPool.apply_async = handed_over


def data_parallel() -> None:
    """Change the threads that torch's `parallel_apply` starts, and no others."""

    class Thread(threading.Thread):
        def run(self) -> None:
            in_lasting_thread(super().run)

    module: Any = sys.modules["torch.nn.parallel.parallel_apply"]
    module.threading = SimpleNamespace(**{**vars(threading), "Thread": Thread})
