"""Answers of Slurm that the test cluster cannot be made to give."""

import os

import pytest

from hfpl_patch.campaign.slurm import cluster
from hfpl_patch.core.workspace import Workspace


@pytest.fixture
def queue(tmp_path, monkeypatch):
    """Reads the given rows, of id, state, reason and dependency, through a stand-in for squeue."""
    workspace = Workspace(tmp_path)
    (tmp_path / "squeue").write_text(f"#!/bin/sh\ncat '{tmp_path}/rows'\n")
    (tmp_path / "squeue").chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")

    def read(*rows):
        lines = [f"{row}|{cluster.job_name(workspace, row.partition('|')[0])}\n" for row in rows]
        (tmp_path / "rows").write_text("".join(lines))
        return cluster.queue(workspace)

    return read


@pytest.mark.parametrize(
    "cause",
    [
        "PENDING|launch failed requeued held",
        "PENDING|user env retrieval failed requeued held",
        "PENDING|JobHoldMaxRequeue",
        "PENDING|QOSMaxWallDurationPerJobLimit",
        "PENDING|QOSMinGRES",
        "PENDING|BadConstraints",
        "SPECIAL_EXIT|JobHeldUser",
    ],
)
def test_a_stuck_job_takes_all_that_wait_for_it_along(queue, cause):
    jobs = queue(
        "3|PENDING|Dependency|afterany:2(unfulfilled),afterany:11(unfulfilled)",
        "2|PENDING|Dependency|afterok:1(unfulfilled)",
        f"1|{cause}|(null)",
        "11|RUNNING|None|(null)",
        "12|PENDING|Dependency|afterok:11(unfulfilled)",
    )
    assert {key for key, job in jobs.items() if job.is_stuck} == {"1", "2", "3"}
    assert {key for key, job in jobs.items() if job.can_finish} == {"11", "12"}


@pytest.mark.parametrize(
    "cause",
    [
        "PENDING|JobHeldUser",
        "PENDING|QOSMaxJobsPerUserLimit",
        "PENDING|QOSMaxNodePerUserLimit",
        "PENDING|ReqNodeNotAvail, Reserved for maintenance",
        "PENDING|DependencyNeverSatisfied",  # Slurm is about to remove it
        "COMPLETING|None",  # it may have been preempted
    ],
)
def test_other_jobs_are_worth_waiting_for(queue, cause):
    jobs = queue(f"1|{cause}|(null)", "2|PENDING|Dependency|afterany:1(unfulfilled)")
    assert [job.is_stuck for job in jobs.values()] == [False, False]


@pytest.mark.parametrize(
    ("gres", "count"),
    [
        ("gpu:2", 2),
        ("gres:gpu:2", 2),
        ("gres/gpu:2", 2),
        ("gpu:a100:4(S:0,1),gpu:1g.5gb:3,shard:gpu:64", 7),
        ("(null)", 0),
    ],
)
def test_gpus_are_counted_in_every_spelling(gres, count):
    assert cluster.count_gpus(gres) == count
