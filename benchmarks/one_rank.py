"""Lets a distributed step run in the calling process, for those who watch or change it from within."""

import dataclasses

from hfpl_patch.pipeline.planning.distributed import LAUNCHER
from hfpl_patch.runtimes.base import Job

OF_THE_ONLY_RANK = {"RANK": "0", "LOCAL_RANK": "0", "WORLD_SIZE": "1", "MASTER_ADDR": "127.0.0.1", "MASTER_PORT": "0"}


def without_launcher(job: Job) -> Job:
    """The job that the launcher would start as its only rank. Any other stays as it is."""
    if job.arguments[: len(LAUNCHER)] != LAUNCHER:
        return job
    script = job.arguments[job.arguments.index("--") + 1 :]
    return dataclasses.replace(job, arguments=script, environment=job.environment | OF_THE_ONLY_RANK)
