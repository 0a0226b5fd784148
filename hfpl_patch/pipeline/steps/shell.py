"""Opens a step's environment in a scratch folder, for debugging."""

import dataclasses
import os
import shlex
import shutil
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path

from hfpl_patch.core.errors import UserError
from hfpl_patch.datasets.dataset import Dataset
from hfpl_patch.pipeline.planning.plan import PlannedStep
from hfpl_patch.pipeline.records import store
from hfpl_patch.pipeline.records.facts import Run
from hfpl_patch.pipeline.records.file_names import RESUME
from hfpl_patch.pipeline.steps import jobs
from hfpl_patch.runtimes.base import Runtime
from hfpl_patch.upstream.checkout import Checkout

SCRIPT, START_UP = "step.sh", ".hfpl-bashrc"


@dataclasses.dataclass(frozen=True, kw_only=True)
class Shell:
    """The step reads the run's own inputs, and the checkout as it is now. All that it writes is thrown away."""

    run: Run
    step: PlannedStep
    checkout: Checkout
    dataset: Dataset
    runtime: Runtime
    gpus: list[str]
    recompute: bool
    env: dict[str, str]
    note: Callable[[str], object]

    def open(self, command: Sequence[str], keep: bool) -> int:
        """Run `command`, or else bash, with this process's terminal. Returns its exit status."""
        inputs = self._inputs()
        self.run.workspace.shells.mkdir(parents=True, exist_ok=True)
        folder = Path(tempfile.mkdtemp(prefix=f"{self.step.name}-", dir=self.run.workspace.shells))
        try:
            if self.runtime.name == "local":  # a container gets them read-only
                inputs = self._copied(inputs, folder / "inputs")
            self._copy_saved_training(folder)
            job = jobs.make_job(self.step, folder, self.checkout, self.dataset, inputs, self.gpus, self.recompute)
            job.environment.update({"PYTHONBREAKPOINT": "hfpl.compat.debugger.set_trace", **self.env})
            (job.cwd / SCRIPT).write_text(f'#!/bin/sh\nexec {shlex.join(["python", *job.arguments])} "$@"\n')
            (job.cwd / SCRIPT).chmod(0o755)
            (job.cwd / START_UP).write_text(f"PS1='({self.step.name}) \\$ '\nunset HISTFILE\nhistory -s ./{SCRIPT}\n")
            if not command:
                self.note(
                    f"This is a scratch copy of {self.step.name}. `./{SCRIPT}` runs the step's command, and takes "
                    f"further flags. To change the code or add a breakpoint(), edit {self.checkout.path}."
                )
            return self.runtime.interact(job, list(command) or ["bash", "--rcfile", START_UP, "-i"])
        finally:
            if keep:
                self.note(f"Its files are kept in {folder / 'work'}")
            else:
                shutil.rmtree(folder, ignore_errors=True)

    def _inputs(self) -> dict[str, Path]:
        inputs = {}
        for path, source in self.step.inputs.items():
            output = next((s.outputs.get(source.name) for s in self.run.steps if s.name == source.step), None)
            if output is None or not output.exists():
                what = "has been deleted" if output else "has not been made yet"
                raise UserError(
                    f"{self.step.name} reads '{source.name}' of {source.step}, which {what}. "
                    f"Repeat the run's command with --until {source.step} first."
                )
            inputs[path] = output
        return inputs

    def _copied(self, inputs: dict[str, Path], folder: Path) -> dict[str, Path]:
        size, free = sum(map(store.size, inputs.values())), shutil.disk_usage(folder.parent).free
        if size > free:
            raise UserError(
                f"a local shell works on copies of its inputs, which take {size / 1e9:.0f} GB, and {free / 1e9:.0f} GB "
                "are free. Free some space, or use --runtime docker, which needs no copies."
            )
        if size > 1e9:
            self.note(f"Copying the step's inputs ({size / 1e9:.0f} GB).")
        copies = {}
        for number, (path, original) in enumerate(inputs.items()):
            copies[path] = folder / str(number) / original.name
            copies[path].parent.mkdir(parents=True)
            (shutil.copytree if original.is_dir() else shutil.copyfile)(original, copies[path])
        return copies

    def _copy_saved_training(self, folder: Path) -> None:
        """A training that failed on its third day then goes on from there."""
        unfinished = [entry.at_work_in for entry in self.run.steps if entry.name == self.step.name]
        for place in (self.run.workspace.steps / name for name in unfinished if name):
            if (place / RESUME).is_dir() and os.listdir(place / RESUME):
                shutil.copytree(place / RESUME, folder / RESUME, dirs_exist_ok=True)
                self.note(f"The training goes on from its saved state. To start it anew, run `rm -r ../{RESUME}`.")
