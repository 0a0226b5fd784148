"""`reproduce --keep`: what is freed, what never is, and the peak."""

import math
import os
import random
import threading

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hfpl_patch import LocalExecutor, Machine, Project, Selection
from hfpl_patch.campaign import budget, step_graph
from hfpl_patch.pipeline.events import Note
from hfpl_patch.pipeline.planning import table_runs
from hfpl_patch.report import gallery, groups
from tests import photos
from tests.toy import statuses

pytestmark = pytest.mark.slow


def graph_of(table, **selection):
    project = Project()
    entries = table_runs.entries(project.manifest, table, Selection(**selection))
    return step_graph.build([project.plan(entry.request) for entry in entries])


ONE_SEED = graph_of("voc", seeds=1)


def reproduce(toy, keep, seeds=1, jobs=1):
    toy.events = []
    options = {"machine": Machine(runtime="local", gpus="none"), "executor": LocalExecutor(jobs=jobs)}
    return toy.api().reproduce("toy", Selection(seeds), data=toy.data, keep=keep, on_event=toy.events.append, **options)


def maps(toy):
    return len(list(toy.workspace.glob("steps/make-cams-*/work/out/*.npy")))


def test_results_and_the_gallery_stay_and_the_campaign_stays_finished(toy):
    photos.make_maps_then_masks(toy, 10, large=True)
    assert reproduce(toy, "results").unfinished == []
    assert maps(toy) == 6
    assert list(toy.workspace.glob("steps/*/work/scratch.npy")) == []
    run = toy.run(losses="none")
    assert (statuses(run), len(list(run.output("pseudo-labels").iterdir()))) == (["cached"] * 4, 10)
    (group, *_) = groups.collect(toy.api().workspace, None)
    assert gallery.gallery(group)
    assert gallery.heat_maps(group)
    assert statuses(toy.run(losses="none", overrides={"guess": 3})) == ["done", "cached", "done", "done"]


def test_what_a_failed_step_or_another_run_still_needs_is_not_freed(toy):
    photos.make_maps_then_masks(toy, 10, large=True)
    toy.fault.write_text("masks crash p3")
    assert len(reproduce(toy, "results").failures) == 2
    assert maps(toy) == 10
    toy.fault.unlink()
    toy.run(losses="none", overrides={"guess": 3}, until="make-cams")
    assert reproduce(toy, "results").unfinished == []
    assert statuses(toy.run(losses="none", overrides={"guess": 3})) == ["cached", "cached", "done", "done"]


def test_what_another_campaign_still_needs_is_not_freed(toy):
    photos.make_maps_then_masks(toy, 10, large=True)
    toy.fault.write_text("masks crash p3")
    reproduce(toy, "results")
    toy.fault.unlink()
    for record in toy.workspace.glob("runs/*"):  # as when a job that both campaigns share has done the step
        record.unlink()
    toy.project.content["tables"]["toy"]["rows"] = [{"baseline": "toy", "losses": ["none"], "set": {"guess": 3}}]
    assert reproduce(toy, "results").unfinished == []
    assert maps(toy) == 10


@pytest.mark.parametrize(("free_gb", "keep"), [(1, "all"), (1e-6, "results")])
def test_auto_keeps_everything_where_it_fits_and_otherwise_says_so(toy, monkeypatch, free_gb, keep):
    photos.make_maps_then_masks(toy, 12, large=True)
    monkeypatch.setattr("hfpl_patch.campaign.launch.free_gb", lambda _: free_gb)
    assert (reproduce(toy, "auto").keep, maps(toy)) == (keep, 12 if keep == "all" else 6)
    assert any("as with --keep results" in e.text for e in toy.events if isinstance(e, Note)) == (keep == "results")


def test_the_voc_table_fits_into_400_gb_on_eight_gpus_and_into_less_on_a_smaller_disk():
    steps = graph_of("voc")
    peaks = [
        budget.plan(steps, list(steps.nodes), "results", lanes=8, free_gb=free).peak_gb for free in (math.inf, 400, 250)
    ]
    assert steps.disk_gb(list(steps.nodes)) > 5000
    assert peaks[2] <= 250 < peaks[1] <= 400 < peaks[0] <= 450


@settings(max_examples=10)
@given(st.integers(1, 8), st.integers())
def test_in_whatever_order_slurm_starts_the_jobs_the_planned_peak_holds(lanes, seed):
    nodes, order = ONE_SEED.nodes, random.Random(seed)
    room = budget.plan(ONE_SEED, list(nodes), "results", lanes=lanes, free_gb=math.inf)
    waits = room.waits()
    unread = {(key, name): set() for key, node in nodes.items() for name in budget.intermediates(node)}
    for key, node in nodes.items():
        for pair in unread.keys() & {(maker, name) for maker, names in node.reads.items() for name in names}:
            unread[pair].add(key)
    waiting, running, ended, used = list(nodes), [], set(), 0
    while waiting or running:
        for key in [key for key in waiting if ended.issuperset([*nodes[key].inputs, *waits.get(key, [])])]:
            waiting.remove(key)
            running.append(key)
            used += nodes[key].disk.total
        assert used <= room.peak_gb + 1e-6
        key = running.pop(order.randrange(len(running)))
        ended.add(key)
        used -= nodes[key].disk.scratch
        for maker, name in [(maker, name) for (maker, name), left in unread.items() if ended >= {maker, *left}]:
            used -= nodes[maker].disk.outputs[name]
            del unread[maker, name]


def test_the_measured_peak_is_the_planned_one(toy, monkeypatch):
    """Three seeds with 42 MB of maps each, of which the budget lets one exist at a time."""
    photos.make_maps_then_masks(toy, 120, size=(350, 250))
    monkeypatch.setattr("hfpl_patch.campaign.launch.free_gb", lambda _: 0.06)
    planned, measured, stop = [], [0], threading.Event()
    real_plan = budget.plan
    monkeypatch.setattr(budget, "plan", lambda *a, **k: planned.append(real_plan(*a, **k)) or planned[-1])

    def watch():
        while not stop.wait(0.05):
            files = (
                os.path.join(folder, name) for folder, _, names in os.walk(toy.workspace / "steps") for name in names
            )
            try:
                measured.append(sum(os.lstat(file).st_size for file in files))
            except FileNotFoundError:
                continue

    (watcher := threading.Thread(target=watch)).start()
    try:
        assert reproduce(toy, "auto", seeds=3, jobs=3).unfinished == []
    finally:
        stop.set()
        watcher.join()
    print(f"planned {planned[0].peak_gb * 1000:.1f} MB, measured {max(measured) / 1e6:.1f} MB")
    assert 0.75 * planned[0].peak_gb < max(measured) / 1e9 <= planned[0].peak_gb
