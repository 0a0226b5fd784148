"""A training that torch's own launcher starts, with real ranks on the CPU."""

import json

import pytest
import torch

from hfpl_patch import UserError
from hfpl_patch.pipeline.planning import distributed
from hfpl_patch.pipeline.planning.plan import make_plan
from hfpl_patch.pipeline.planning.settings import Request
from tests import photos

# Written for GPUs, as such scripts are. While the file `fault` lies among the photos, the last rank dies in turn 6.
SCRIPT = b"""
import argparse, os, time, torch, hfpl.hooks
import torch.distributed as dist
from torch.utils.data import DataLoader, DistributedSampler

parser = argparse.ArgumentParser()
for flag in ("--photos", "--n", "--m"):  # the last two abbreviate flags of the launcher
    parser.add_argument(flag)
args, rank = parser.parse_args(), int(os.environ["LOCAL_RANK"])
torch.cuda.set_device(rank)
dist.init_process_group(backend="nccl")
print("rank", rank, "on", torch.cuda.get_device_name(0), "takes", args.n)

class Noise(torch.utils.data.Dataset):
    def __len__(self):
        return 8
    def __getitem__(self, index):
        return torch.rand(3, 8, 8) * (1 + index) / 8, torch.tensor([1.0, index % 2])

layers = torch.nn.Conv2d(3, 4, 1), torch.nn.BatchNorm2d(4), torch.nn.Dropout(), torch.nn.Conv2d(4, 2, 1)
model = torch.nn.parallel.DistributedDataParallel(
    torch.nn.Sequential(torch.nn.Sequential(*layers)).cuda(), device_ids=[rank], broadcast_buffers=False
)
maps, optimizer = hfpl.hooks.tap(model, "0.3"), torch.optim.AdamW(model.parameters(), 0.01)
sampler = DistributedSampler(Noise())
loader = iter(hfpl.hooks.ResumableLoader(DataLoader(Noise(), int(args.n), sampler=sampler)))
resume = hfpl.hooks.Resume(model, optimizer, loader, unit="iteration")
for turn in range(9):
    if resume.skip():
        continue
    try:
        images, labels = next(loader)
    except StopIteration:
        sampler.set_epoch(turn)
        images, labels = next(iter(loader))
    scores = model(images).mean((2, 3)) + torch.zeros(2, device="cuda")
    loss = torch.nn.functional.binary_cross_entropy_with_logits(scores, labels)
    loss = hfpl.hooks.add_on(mean=None, std=None)(maps.logits * float(args.m), images, labels, loss).total
    optimizer.zero_grad()
    loss.backward()
    optimizer.step()
    if turn == 5 and rank == dist.get_world_size() - 1 and os.path.exists(f"{args.photos}/fault"):
        os._exit(1)
resume.finish()
os.makedirs(folder := f"at-{time.time()}")
torch.save(model.state_dict(), f"{folder}/rank-{rank}.pth")
dist.destroy_process_group()
"""


@pytest.fixture
def training(toy):
    toy.project.commit("toy", {"train.py": SCRIPT})
    settings = {"batch": 4, "ranks": 1, "contrast": 1}
    toy.project.content["stages"]["toy"]["settings"] |= {
        name: {"value": value, "source": "assumed"} for name, value in settings.items()
    }
    toy.project.content["tables"] = {}
    step = {"name": "train", "repository": "toy", "batch": "{batch}", "ranks": "{ranks}", "losses": "both"}
    step["run"] = "{repo:train.py} --photos {data:images} --n {rank_batch} --m {contrast}"
    step["outputs"] = {"final": {"kind": "checkpoint", "path": "at-*/rank-0.pth"}}
    toy.steps[:] = [step]
    photos.add_photos(toy, 4, (6, 4))
    return toy


def weights_of_both_ranks(run):
    (second,) = run.steps[0].folder.glob("work/at-*/rank-1.pth")
    return [torch.load(file) for file in (run.output("final"), second)]


@pytest.mark.slow
def test_two_ranks_resume_exactly_and_report_once(training, monkeypatch):
    monkeypatch.setenv("HFPL_SAVE_SECONDS", "0")
    calm = training.run(overrides={"ranks": 2})
    expected = weights_of_both_ranks(calm)
    assert not torch.equal(*(weights["module.0.1.running_mean"] for weights in expected))
    assert (calm.steps[0].backward_passes, [entry.step for entry in calm.steps[0].losses]) == (9, [0])
    curve = (calm.steps[0].folder / "curve.jsonl").read_text().splitlines()
    assert [json.loads(line)["step"] for line in curve].count(1) == 1

    training.workspace = training.folder / "another"
    training.fault.touch()
    with pytest.raises(UserError, match="exit status 1"):
        training.run(overrides={"ranks": 2})
    training.fault.unlink()
    resumed = training.run(overrides={"ranks": 2})
    assert (resumed.steps[0].resumed_from in (5, 6), resumed.steps[0].backward_passes) == (True, 9)
    torch.testing.assert_close(weights_of_both_ranks(resumed), expected, rtol=0, atol=0)
    assert not [note for note in training.notes if "FSL" in note]


@pytest.mark.slow
def test_one_process_takes_the_whole_batch_in_docker_and_an_idle_fsl_is_told(training, image):
    training.runtime = "docker"
    run = training.run(overrides={"contrast": 0})
    assert "rank 0 on CPU takes 4" in (run.steps[0].folder / "log.txt").read_text()
    assert any(note.startswith("FSL was 0 throughout train") for note in training.notes)


def test_each_rank_needs_an_equal_share_and_a_gpu(training):
    def step_with(ranks):
        return make_plan(training.project.manifest(), Request("toy", overrides={"ranks": ranks}), "cuda").steps[0]

    with pytest.raises(UserError, match="cannot share a batch of 4 evenly among 3 ranks"):
        step_with(3)
    step = step_with(4)
    assert (step.max_gpus, step.resources.gpus, step.arguments[-4:-2]) == (4, 4, ["--n", "1"])
    assert "--set ranks=2" in distributed.too_few_gpus(step.spec, step.ranks, gpus=2)[0]
    assert step_with(1).max_gpus == 1
    training.steps[0]["run"] = "{repo:train.py} --n {batch}"
    with pytest.raises(UserError, match="each rank would take the whole batch"):
        step_with(2)
