"""Starts Python programs as forks of a process that has imported torch, which saves each about five seconds.

A smoke run consists of little else than such starts. As a script, this file is the server, or the stand-in
for `python` that hands it a program together with its environment, working directory and open files.
"""

import contextlib
import fcntl
import json
import os
import runpy
import select
import signal
import socket
import subprocess
import sys
import tempfile
import types

MESSAGE_BYTES = 1 << 18


@contextlib.contextmanager
def server():
    """Run a server, and yield the command that stands in for `python`."""
    # Python reads these only when it starts. They are what every step has.
    settings = {"PYTHONPATH": "", "PYTHONHASHSEED": "0", "PYTHONUNBUFFERED": "1", "PYTHONDONTWRITEBYTECODE": "1"}
    with tempfile.TemporaryDirectory() as folder, _new_socket() as listener:
        address = os.path.join(folder, "socket")
        listener.bind(address)
        listener.listen()
        with subprocess.Popen([sys.executable, __file__], stdin=listener, env=os.environ | settings) as process:
            listener.close()  # so that clients fail if the server does
            try:
                yield [sys.executable, "-I", "-S", __file__, address]
            finally:
                process.kill()


def _new_socket():
    return socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET)


def ask(address, arguments):
    """Have the server run a program, and return its exit status."""
    numbers = sorted(map(int, os.listdir("/proc/self/fd")))
    files = [number for number in numbers if os.path.lexists(f"/proc/self/fd/{number}")]  # without the listing's own
    request = {"arguments": arguments, "environment": dict(os.environ), "cwd": os.getcwd(), "files": files}
    with _new_socket() as connection:
        connection.connect(address)
        connection.send(json.dumps(request).encode())
        for number in files:
            socket.send_fds(connection, [b"file"], [number])
        return int(connection.recv(MESSAGE_BYTES))


def serve():
    """Wait for clients. Returns only in the fork that is to run a program, with the request."""
    import gc

    gc.disable()
    import torchvision  # noqa: F401  # and with it torch and its compiler

    gc.freeze()
    gc.enable()
    listener = socket.socket(fileno=os.dup(0))
    while True:
        connection, _ = listener.accept()
        if os.fork() == 0:
            listener.close()
            break
        connection.close()
        with contextlib.suppress(ChildProcessError):
            while os.waitpid(-1, os.WNOHANG)[0]:  # collect the supervisors that have ended
                pass
    program = os.fork()
    if program != 0:
        _supervise(program, connection)
    os.setsid()
    return _receive(connection)


def _supervise(program, connection):
    """Report the program's end to the client. If the client is killed first, kill the program."""
    try:
        ends = select.poll()
        ends.register(os.pidfd_open(program), select.POLLIN)
        ends.register(connection, select.POLLHUP)
        ends.poll()
        with contextlib.suppress(ProcessLookupError):
            os.killpg(program, signal.SIGKILL)
        status = os.waitstatus_to_exitcode(os.waitpid(program, 0)[1])
        connection.send(str(status if status >= 0 else 128 - status).encode())
    finally:
        os._exit(0)


def _receive(connection):
    """Read a request, and put the client's open files under their own numbers."""
    request = json.loads(connection.recv(MESSAGE_BYTES))
    with connection:
        out_of_the_way = fcntl.fcntl(connection, fcntl.F_DUPFD, max(request["files"]) + 1)
    with socket.socket(fileno=out_of_the_way) as moved:
        for number in request["files"]:
            _, (received,), _, _ = socket.recv_fds(moved, MESSAGE_BYTES, maxfds=1)
            if received != number:
                os.dup2(received, number)
                os.close(received)
    return request


def run(arguments, environment, cwd):
    """Do what `python` does when it starts."""
    import multiprocessing

    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(environment)
    multiprocessing.set_executable(environment["SIMULATED_PYTHON"])
    sys.path[:1] = map(os.path.abspath, environment["PYTHONPATH"].split(os.pathsep))
    runpy.run_path(os.path.join(sys.path[0], "sitecustomize.py"))
    if arguments[0] == "-B":  # multiprocessing passes the server's own flag on
        arguments = arguments[1:]
    if arguments[0] == "-c":
        sys.path.insert(0, "")
        sys.argv = ["-c", *arguments[2:]]
        main = sys.modules["__main__"] = types.ModuleType("__main__")
        exec(arguments[1], vars(main))
    elif arguments[0] == "-m":
        sys.path.insert(0, cwd)
        sys.argv = arguments[1:]
        runpy.run_module(arguments[1], run_name="__main__", alter_sys=True)
    else:
        sys.path.insert(0, os.path.dirname(os.path.realpath(arguments[0])))
        sys.argv = arguments
        runpy.run_path(os.path.abspath(arguments[0]), run_name="__main__")


if __name__ == "__main__":
    if len(sys.argv) > 1:
        sys.exit(ask(address=sys.argv[1], arguments=sys.argv[2:]))
    job = serve()
    run(job["arguments"], job["environment"], job["cwd"])
