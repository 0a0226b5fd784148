"""Runs jobs as forks of one Python that has imported torch, and can narrow their networks or kill them.

As a script, this file is that Python. It runs on 3.8 too.
"""

import contextlib
import json
import os
import runpy
import signal
import subprocess
import sys

KILLED = -signal.SIGKILL
NARROWING = os.path.join(os.path.dirname(os.path.dirname(os.path.abspath(__file__))), "learning", "site")


@contextlib.contextmanager
def server(python, environment=None):
    """Yield a function that runs a job and returns its exit status and its output."""
    settings = {"PYTHONPATH": "", "PYTHONHASHSEED": "0", "PYTHONUNBUFFERED": "1", "PYTHONDONTWRITEBYTECODE": "1"}
    environment = {**os.environ, "CUDA_VISIBLE_DEVICES": "", **(environment or {}), **settings}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([python, __file__], env=environment, **pipes) as process:

        def run(arguments, cwd, environment, narrow=False, killed_in_save=None):
            """`killed_in_save` counts from 1. The kill comes when half of that state is written."""
            log = cwd.parent / "log.txt"
            job = {"arguments": arguments, "cwd": str(cwd), "environment": environment, "log": str(log)}
            job.update(narrow=narrow, killed_in_save=killed_in_save)
            print(json.dumps(job), file=process.stdin, flush=True)
            return int(process.stdout.readline()), log.read_text(errors="replace")

        yield run


def serve():
    """Returns only in a fork, with its job."""
    import gc

    import torchvision  # noqa: F401  # and with it torch

    gc.freeze()
    for line in sys.stdin:
        child = os.fork()
        if child == 0:
            os.setsid()
            return json.loads(line)
        _, status = os.waitpid(child, 0)
        with contextlib.suppress(ProcessLookupError):
            os.killpg(child, signal.SIGKILL)  # the workers of a killed loader
        print(-os.WTERMSIG(status) if os.WIFSIGNALED(status) else os.WEXITSTATUS(status), flush=True)
    sys.exit()


def narrow_networks():
    sys.path.append(NARROWING)
    import narrowing

    narrowing.install()


def kill_in_save(number):
    import torch

    save = torch.save
    states = []

    def save_or_die(content, file, *args, **kwargs):
        save(content, file, *args, **kwargs)
        if isinstance(content, dict) and "generators" in content:
            states.append(file.name)
            if len(states) == number:
                file.truncate(file.tell() // 2)
                os.kill(os.getpid(), signal.SIGKILL)

    torch.save = save_or_die


def run(arguments, cwd, environment, log, narrow, killed_in_save):
    """Do what `python` does when it starts."""
    with open(log, "wb") as file:
        os.dup2(file.fileno(), 1)
        os.dup2(file.fileno(), 2)
    os.chdir(cwd)
    os.environ.update(environment)
    sys.path[:1] = map(os.path.abspath, environment["PYTHONPATH"].split(os.pathsep))
    if narrow:
        narrow_networks()
    if killed_in_save:
        kill_in_save(killed_in_save)
    site = os.path.join(sys.path[0], "sitecustomize.py")
    if os.path.exists(site):
        runpy.run_path(site)
    if arguments[0] == "-m":
        sys.argv = arguments[1:]
        runpy.run_module(arguments[1], run_name="__main__", alter_sys=True)
    else:
        sys.path.insert(0, os.path.dirname(os.path.realpath(arguments[0])))
        sys.argv = arguments
        runpy.run_path(os.path.abspath(arguments[0]), run_name="__main__")


if __name__ == "__main__":
    run(**serve())
