"""Finished work survives any sequence of commands and faults. HFPL_SEQUENCES sets how many sequences are tried."""

import json
import os
import re
import shutil
import tempfile
import warnings
from pathlib import Path

import pytest
from hypothesis import HealthCheck, Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)

from hfpl_patch import UserError, WorkspaceWarning
from hfpl_patch.pipeline.space import cleaning
from tests.sequences import faults, lab

SEEDS = st.sampled_from([1, 1, 2])
VARIANTS = st.sampled_from([{}, {"affinity": 2}, {"affinity": 3}, {"final": 2}, {"cam": 2}])
FAULTS = st.none() | st.tuples(st.sampled_from(faults.KINDS), st.sampled_from(range(1, 401)))
OPERATIONS = {"ctrl-c": 1, "kill": 1, "full disk": 0.5, "failed read": 3}  # that it can strike in a 400th of a run
RESULTS = ("classifier", "pseudo-labels", "final", "predictions")
SMALL = ("shares", "weights-start")


class Researcher(RuleBasedStateMachine):
    def __init__(self, template, manifest):
        super().__init__()
        self.lab = lab.Lab(template, manifest, Path(tempfile.mkdtemp(dir=template.parent)))
        self.masks = 1
        self.finished = {}  # by the name of a run: its scores, and the tokens of its results
        self.whole = set()  # the commands that have nothing left to do
        self.trained = set()  # each task, with the version of torch
        self.may_repeat = set()  # those whose network the researcher has deleted
        self.tokens = {}  # by attempt and output
        self.own_files = set()  # within the workspace
        self.damaged = 0
        self.listed = None

    def teardown(self):
        shutil.rmtree(self.lab.folder)

    # Commands

    @initialize(keep=st.sampled_from([None, "all", "results"]), table=st.sampled_from(["cam", "final"]))
    def begin(self, keep, table):
        if keep:
            self.reproduce(table, 1, keep, fault=None)
        else:
            self.run(1, {}, fault=None)

    @rule(seed=SEEDS, variant=VARIANTS, fault=FAULTS)
    def run(self, seed, variant, fault):
        command = (seed, json.dumps(variant), self.masks, self.lab.torch)
        run = self.attempt(lambda: self.lab.run(seed, **variant), fault)
        if command in self.whole:
            assert not self.scripts("started"), "a finished run ran again"
        if run:
            assert run.is_finished
            self.whole.add(command)

    @rule(
        table=st.sampled_from(["cam", "final"]),
        seeds=SEEDS,
        keep=st.sampled_from(["all", "results", "results", "auto"]),
        fault=FAULTS,
    )
    def reproduce(self, table, seeds, keep, fault):
        variants = [json.dumps(row["set"]) for row in lab.ROWS] if table == "final" else ["until the CAMs"]
        commands = {(seed + 1, variant, self.masks, self.lab.torch) for seed in range(seeds) for variant in variants}
        summary = self.attempt(lambda: self.lab.reproduce(table, seeds, keep), fault and (fault[0], fault[1] * 2))
        if commands <= self.whole:
            assert not self.scripts("started"), "a finished campaign ran again"
        if summary and not fault:
            assert (summary.unfinished, summary.failures) == ([], {})
            self.whole |= commands

    @rule(unfinished_too=st.booleans(), fault=FAULTS)
    def clean(self, unfinished_too, fault):
        self.list_what_to_clean(unfinished_too)
        self.delete_what_was_listed(fault and (fault[0], fault[1] / 10))

    @rule(unfinished_too=st.booleans())
    def list_what_to_clean(self, unfinished_too):
        self.listed = self.attempt(lambda: cleaning.survey(self.lab.project.workspace, unfinished_too), None)
        self.discards_unrecorded = unfinished_too

    @precondition(lambda self: self.listed)
    @rule(fault=st.none())
    def delete_what_was_listed(self, fault):
        if self.discards_unrecorded:
            self.may_repeat |= self.trained - self.recorded_trainings()
        self.attempt(self.listed.carry_out, fault)
        self.listed = None

    # What else researchers do

    @precondition(lambda self: self.masks < len(lab.PHOTOS))
    @rule()
    def add_a_mask(self):
        lab.add_mask(self.lab.photos, lab.PHOTOS[self.masks])
        self.masks += 1

    @rule()
    def move_the_workspace(self):
        self.lab.workspace = self.lab.workspace.rename(f"{self.lab.workspace}-moved")
        self.listed = None

    @rule()
    def change_torch(self):
        self.lab.torch = "2" if self.lab.torch == "1" else "1"

    @rule(whole_folder=st.booleans())
    def delete_cams_by_hand(self, whole_folder):
        for folder in self.folders_in_runs("make-cams"):
            shutil.rmtree(folder if whole_folder else folder / "work/cams", ignore_errors=True)
        self.own_files = {path for path in self.own_files if (self.lab.workspace / path).exists()}

    @rule(index=st.integers(0, 9))
    def lose_a_final_network(self, index):
        for folder in self.one_of(self.folders_in_runs("train-final"), index):
            (folder / "work/final.pth").unlink(missing_ok=True)
            self.may_repeat.add(self.training_in(folder))
            self.whole.clear()
            for run in self.lab.project.runs():
                if any(step.folder == folder for step in run.steps):
                    self.finished.pop(run.name, None)

    @rule(name=st.sampled_from(["make-cams", "train-cam", "label"]), index=st.integers(0, 9))
    def keep_a_file_beside_a_step(self, name, index):
        for folder in self.one_of(self.folders_in_runs(name), index):
            for place in (place for place in (folder / "work", folder / "work/cams") if place.is_dir()):
                (place / "mine.pth").write_text("mine")
                self.own_files.add((place / "mine.pth").relative_to(self.lab.workspace))

    @rule(name=st.sampled_from(["make-cams", "train-cam"]), index=st.integers(0, 9))
    def damage_a_record(self, name, index):
        for folder in self.one_of(self.folders_in_runs(name), index):
            (folder / "step.json").write_text("{")
            self.damaged += 1

    # The promises

    @invariant()
    def finished_runs_keep_their_scores_and_results(self):
        project = self.lab.project
        runs = {run.name: run for run in project.runs()}
        now = {name: self.outcome(run) for name, run in runs.items() if all(step.is_finished for step in run.steps)}
        for name, outcome in self.finished.items():
            assert now.get(name) == outcome, f"{name} has changed"
        states = project.states(list(runs.values()))
        assert all(states[name] in ("finished", "stopped after score-cams") for name in self.finished)
        self.finished |= {name: outcome for name, outcome in now.items() if outcome and self.is_current(runs[name])}

    @invariant()
    def records_say_what_was_read_and_small_outputs_stay(self):
        for folder, record in self.step_records():
            outputs = {name: folder / "work" / entry["path"] for name, entry in record["identity"]["outputs"].items()}
            for name, path in outputs.items():
                is_there = not record.get("cleaned") or name in record["kept_outputs"]
                assert name not in SMALL or (is_there and path.exists()), f"the small output {name} was freed"
                if is_there and (path / "token").exists():
                    later = [again["attempt"] for again in record.get("made_again", []) if name in again["outputs"]]
                    if not self.damaged:  # a record that was restored from its run's may know of fewer attempts
                        self.agree([record["attempt"], *later][-1], name, lab.token_in(path))
            if record["name"] in lab.TRAININGS and not self.damaged:
                for path, token in json.loads((folder / "work/read.json").read_text()).items():
                    said = record["read"][path][-1] if "read" in record else record["identity"]["inputs"][path]
                    self.agree(said, Path(path).stem, token)

    @invariant()
    def only_our_own_files_are_deleted_and_only_damage_is_set_aside(self):
        assert all((self.lab.workspace / path).exists() for path in self.own_files)
        aside = [path.name for path in self.lab.workspace.glob("*/*.damaged-*")]
        assert all(name.startswith("train-final") and self.may_repeat for name in aside), aside
        assert self.damaged or not list(self.lab.workspace.glob("steps/*/*.damaged-*"))

    def check_the_trainings(self, was_stopped):
        """No training is repeated without cause, and none without a word beforehand."""
        announced = ""
        for what, text in self.lab.heard:
            if what == "note":
                announced += text if re.search(r"took [\d.]+ hours", text) else ""
                continue
            name, key = json.loads(text)[0], (text, self.lab.torch)
            if name in lab.TRAININGS and what == "started":
                assert key not in self.trained - self.may_repeat, f"{text} was trained twice"
                if any(task == text for task, _ in self.recorded_before):
                    assert name in announced, f"{text} was repeated without a word"
            elif name in lab.TRAININGS and not was_stopped:
                self.trained.add(key)
        self.trained |= self.recorded_trainings()

    # Helpers

    def attempt(self, command, fault):
        """Returns None if the fault has stopped the command."""
        self.lab.heard, self.recorded_before, result = [], self.recorded_trainings(), None
        kind, moment = fault or ("ctrl-c", float("inf"))
        striking = faults.Fault(kind, moment * OPERATIONS[kind], self.lab.workspace)
        try:
            with self.lab.in_this_process(), faults.striking(striking):
                result = command()
        except (KeyboardInterrupt, faults.Killed, UserError, OSError):
            if not striking.has_struck:
                raise
        self.check_the_trainings(was_stopped=striking.has_struck and kind in ("ctrl-c", "kill"))
        return result

    def scripts(self, what):
        return [text for kind, text in self.lab.heard if kind == what]

    def step_records(self):
        for file in sorted(self.lab.workspace.glob("steps/*/step.json")):
            if ".damaged-" not in file.parent.name and (text := file.read_text()) != "{":
                yield file.parent, json.loads(text)

    def recorded_trainings(self):
        return {self.training_in(folder) for folder, record in self.step_records() if record["name"] in lab.TRAININGS}

    def training_in(self, folder):
        return self.lab.trainings[folder.name]

    def folders_in_runs(self, name):
        steps = (step for run in self.lab.project.runs() for step in run.steps)
        folders = {step.folder for step in steps if step.name == name and step.is_finished}
        return sorted(folder for folder in folders if (folder / "step.json").exists())

    def one_of(self, folders, index):
        return [folders[index % len(folders)]] if folders else []

    def outcome(self, run):
        """Its scores and the tokens of its results; None if one is gone."""
        paths = [path for step in run.steps for name, path in step.outputs.items() if name in RESULTS]
        if not all(path.exists() for path in paths):
            return None
        return [step.scores and step.scores.J for step in run.steps], list(map(lab.token_in, paths))

    def is_current(self, run):
        """False for a run whose network was lost, and has since been trained anew for another."""
        on_disk = {folder: record["attempt"] for folder, record in self.step_records()}
        return all(on_disk.get(step.folder) == step.attempt for step in run.steps if step.name == "train-final")

    def agree(self, attempt, output, token):
        assert self.tokens.setdefault((attempt, output), token) == token, f"a record names the wrong maker of {output}"


@pytest.fixture
def manifest(tmp_path):
    (tmp_path / "template").mkdir()
    return lab.make_template(tmp_path / "template")


@pytest.mark.parametrize("is_deleted", [False, True])
def test_a_repeated_training_is_named_although_a_record_before_it_is_lost(tmp_path, manifest, is_deleted):
    researcher = Researcher(tmp_path / "template", manifest)
    researcher.run(1, {}, fault=None)
    researcher.change_torch()
    if is_deleted:
        researcher.delete_cams_by_hand(whole_folder=True)
    else:
        researcher.damage_a_record("make-cams", 0)
    researcher.run(1, {"final": 2}, fault=None)
    assert re.search("hours: .*train-affinity", researcher.scripts("note")[0])


def test_finished_work_survives_any_sequence(tmp_path, manifest):
    options = settings(
        max_examples=int(os.environ.get("HFPL_SEQUENCES", 8)),
        stateful_step_count=12,
        phases=[Phase.generate],  # twelve steps are short enough to read
        suppress_health_check=list(HealthCheck),
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", WorkspaceWarning)
        run_state_machine_as_test(lambda: Researcher(tmp_path / "template", manifest), settings=options)
