"""Both losses as a share of one step of SEAM's real, patched training script: full width, crop 448.

python -m benchmarks.overhead --data VOC_FOLDER
"""

import argparse
import json
import tempfile
from pathlib import Path

from hfpl_patch.core.workspace import Workspace
from hfpl_patch.manifest import load
from hfpl_patch.pipeline.checks.preflight import prepare
from hfpl_patch.pipeline.planning.plan import make_plan
from hfpl_patch.pipeline.planning.settings import Request
from hfpl_patch.runtimes.local import LocalRuntime

# Runs the script, timing from its first forward pass to the end of its first update. The losses' own
# cost is then timed on the very tensors that they received; a difference of two steps would drown in noise.
STOPWATCH = """
import json, runpy, sys, time, torch
from hfpl.losses import AddOn
calls, forward = [], AddOn.forward
AddOn.forward = lambda *args, **kwargs: calls.append(args) or forward(*args, **kwargs)
from torch.optim.optimizer import register_optimizer_step_post_hook
updates = []
register_optimizer_step_post_hook(lambda *_: updates.append(time.perf_counter()))
wrapped = torch.nn.DataParallel.forward
starts = []
torch.nn.DataParallel.forward = lambda *args: starts.append(time.perf_counter()) or wrapped(*args)
sys.argv = sys.argv[1:]
runpy.run_path(sys.argv[0], run_name="__main__")
add_on, logits, images, labels, loss = calls[0]
start = time.perf_counter()
forward(add_on, logits.detach().requires_grad_(), images, labels, loss.detach()).total.backward()
json.dump([updates[0] - starts[0], time.perf_counter() - start, list(logits.shape)], open("times.json", "w"))
"""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True)
    manifest = load()
    request = Request("seam", smoke=True, until="train-cam", overrides={"cam.crop": "448", "cam.epochs": "1"})
    plan = make_plan(manifest, request, "cpu")
    plan.steps[-1].arguments[:0] = ["-c", STOPWATCH]
    with tempfile.TemporaryDirectory() as folder:
        runner = prepare(manifest, Workspace(Path(folder)), plan, parser.parse_args().data, LocalRuntime(), [], print)
        *_, result = (runner.run(step, lambda _: None, print) for step in plan.steps)
        step, losses, shape = json.loads((result.folder / "work" / "times.json").read_text())
    print(f"logits {shape}: step {step:.1f} s, of which the losses {losses * 1000:.0f} ms ({losses / step:.2%})")


if __name__ == "__main__":
    main()
