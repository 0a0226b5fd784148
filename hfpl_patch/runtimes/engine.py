"""Reaching the Docker engine, and saying plainly why that failed."""

import contextlib
from collections.abc import Iterator

import requests
import urllib3

import docker

from ..errors import UserError

TIMEOUT = 1800  # seconds; the engine is silent while it stores a wheelhouse of several GB


def connect() -> docker.DockerClient:
    try:
        return docker.from_env(timeout=TIMEOUT)
    except docker.errors.DockerException as error:
        if "Permission denied" in str(error):
            raise UserError(
                "no permission to use the Docker engine. Ask to join the 'docker' group and log in again, "
                "use rootless Docker, or pass --runtime local."
            ) from error
        raise UserError(
            "no Docker engine is running, or DOCKER_HOST points elsewhere. Start it, or pass --runtime local."
        ) from error


@contextlib.contextmanager
def explained() -> Iterator[None]:
    try:
        yield
    except docker.errors.APIError as error:
        if "could not select device driver" in str(error.explanation):
            raise UserError(
                "Docker cannot give containers a GPU. Install the NVIDIA Container Toolkit and restart "
                "the engine, or pass --gpus none."
            ) from error
        raise UserError(f"the Docker engine refused: {error.explanation}") from error
    except (requests.RequestException, urllib3.exceptions.HTTPError) as error:
        raise UserError("lost the Docker engine. Start it and repeat the command.") from error
