"""Reaching the Docker engine, and saying plainly why that failed."""

import contextlib
import os
import socket
from collections.abc import Iterator

import requests
import urllib3

import docker
from hfpl_patch.core.errors import UserError

TIMEOUT = 1800  # seconds; the engine is silent while it stores a wheelhouse of several GB
# How the engine says that it lacks NVIDIA's toolkit: before Docker 29, and since.
NO_TOOLKIT = ("could not select device driver", "failed to discover GPU vendor from CDI")
# With containerd's image store, the default since Docker 29, the engine's data-root does not hold the images.
CONTAINERD_STORE = "io.containerd.snapshotter.v1"
CONTAINERD_FOLDER, CONTAINERD_SOCKET = "/var/lib/containerd", "/run/containerd/containerd.sock"


def connect() -> docker.DockerClient:
    """Open the engine that the docker command would use: that of DOCKER_HOST, else of the current context."""
    try:
        return docker.from_env(timeout=TIMEOUT)
    except docker.errors.DockerException as error:
        if "Permission denied" in str(error):
            raise UserError(
                "no permission to use the Docker engine. Ask to join the 'docker' group and log in again, "
                "use rootless Docker, or pass --runtime local."
            ) from error
        raise UserError(
            "no Docker engine is running, or DOCKER_HOST or the current `docker context` points elsewhere. "
            "Start it, or pass --runtime local."
        ) from error


def is_podman(client: docker.DockerClient) -> bool:
    """Tell whether Podman answers in Docker's place."""
    return any("Podman" in component["Name"] for component in client.version().get("Components") or [])


def data_folder(client: docker.DockerClient) -> str | None:
    """Where the engine keeps its images. None if we cannot see that, as in another machine or a virtual one."""
    with explained():
        facts = client.info()
    folder = facts.get("DockerRootDir") or ""
    if any(CONTAINERD_STORE in row for row in facts.get("DriverStatus") or []):
        # An engine that runs a containerd of its own, as a rootless one does, keeps that store in its own folder.
        is_its_own = (facts.get("Containerd") or {}).get("Address", CONTAINERD_SOCKET) != CONTAINERD_SOCKET
        folder = folder if is_its_own or not os.path.isdir(CONTAINERD_FOLDER) else CONTAINERD_FOLDER
    return folder if facts.get("Name") == socket.gethostname() and os.path.isdir(folder) else None


@contextlib.contextmanager
def explained() -> Iterator[None]:
    """Turn the engine's failures into errors that name a cure."""
    try:
        yield
    except docker.errors.APIError as error:
        if any(wording in str(error.explanation) for wording in NO_TOOLKIT):
            raise UserError(
                "Docker cannot give containers a GPU. Install the NVIDIA Container Toolkit and restart "
                "the engine, or pass --gpus none."
            ) from error
        raise UserError(f"the Docker engine refused: {error.explanation}") from error
    except (requests.RequestException, urllib3.exceptions.HTTPError) as error:
        raise UserError("lost the Docker engine. Start it and repeat the command.") from error
