"""The local executor: a process per step, spread over this machine's GPUs."""

import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from pathlib import Path

from hfpl_patch.campaign import outcomes
from hfpl_patch.campaign.budget import Holder
from hfpl_patch.campaign.workload import Work

POLL = 0.1  # seconds


def execute(work: Work, file: Path, gpus: list[str], cpu_jobs: int, say: Callable[[str], None]) -> None:
    """Runs every step whose inputs succeed. A GPU has one step at a time; `cpu_jobs` others run beside them."""
    nodes, waiting, free = work.graph.nodes, list(work.todo), list(gpus)
    open_steps = set(work.todo)  # a failed step stays open, and so all that needs it waits in vain
    running: dict[str, tuple[subprocess.Popen[bytes], list[str]]] = {}
    holder_of = {key: holder for holder in work.budget.holders for key in holder.gated}
    holding: list[Holder] = []
    try:
        while True:
            can_run = _can_still_run(work, waiting, set(running), open_steps)
            holding = [holder for holder in holding if not can_run.isdisjoint(holder.keys)]
            gpus_spoken_for = False  # by an earlier step that needs more than are free
            for key in [key for key in waiting if open_steps.isdisjoint(nodes[key].inputs)]:
                holder = holder_of.get(key)
                is_new_holder = holder is not None and holder not in holding
                if holder and is_new_holder and not work.budget.admits(holder, holding):
                    continue
                count = nodes[key].gpus(len(gpus))
                gpus_spoken_for |= count > len(free)
                if count and gpus_spoken_for:
                    continue
                if not count and sum(not own for _, own in running.values()) >= cpu_jobs:
                    continue
                if holder and is_new_holder:
                    holding.append(holder)
                own, free = free[:count], free[count:]
                jobs_at_once = len(gpus) // count if count else cpu_jobs  # of its kind, which share the cores
                running[key] = _start(work, file, key, own, jobs_at_once), own
                waiting.remove(key)
                say(f"{key}: started on GPU {','.join(own)}" if own else f"{key}: started")
            if not running:
                return
            while not (ended := [key for key, (process, _) in running.items() if process.poll() is not None]):
                time.sleep(POLL)
            for key in ended:
                process, own = running.pop(key)
                process.communicate()
                free += own
                if process.returncode == 0:
                    open_steps.remove(key)
                elif outcomes.outcome(work.workspace, key).state != "failed":
                    error = f"its process ended with status {process.returncode}. Log: {_log(work, key)}"
                    outcomes.set_outcome(work.workspace, key, "failed", error=error)
                done = len(work.todo) - len(open_steps)
                say(f"{key}: {'FAILED' if process.returncode else 'done'} [{done}/{len(work.todo)}]")
    finally:
        for process, _ in running.values():
            process.communicate()  # closes its input, which stops it


def _can_still_run(work: Work, waiting: list[str], running: set[str], open_steps: set[str]) -> set[str]:
    """The steps that are running, and those that wait for none that has failed."""
    found = set(running)
    for key in waiting:  # inputs come first
        if all(i in found or i not in open_steps for i in work.graph.nodes[key].inputs):
            found.add(key)
    return found


def _log(work: Work, key: str) -> Path:
    return work.workspace.jobs / key / "log.txt"


def _start(work: Work, file: Path, key: str, gpus: list[str], jobs_at_once: int) -> "subprocess.Popen[bytes]":
    _log(work, key).parent.mkdir(parents=True, exist_ok=True)
    with _log(work, key).open("wb") as log:
        command = [sys.executable, "-m", __name__, str(file), key, str(jobs_at_once), *gpus]
        return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=log, stderr=log, start_new_session=True)


def _job(file: str, key: str, jobs_at_once: str, *gpus: str) -> int:
    def stop_with_parent() -> None:
        os.read(sys.stdin.fileno(), 1)  # returns when the parent closes it, even by `kill -9`
        signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGTERM)

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        threading.Thread(target=stop_with_parent, daemon=True).start()
        return 0 if Work.load(Path(file)).run(key, lambda _: list(gpus), int(jobs_at_once)) else 1
    except KeyboardInterrupt:
        return 130


if __name__ == "__main__":
    sys.exit(_job(*sys.argv[1:]))
