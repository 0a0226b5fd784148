"""The researcher of `test_finished_work` also exports, predicts, and edits what comes out."""

import csv
import os
import warnings
from unittest import mock

import numpy as np
import pytest
import torch
from hypothesis import HealthCheck, Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import invariant, precondition, rule, run_state_machine_as_test
from PIL import Image

import hfpl_patch
from hfpl_patch import UserError, WorkspaceWarning
from hfpl_patch.adapters import onnx_file
from hfpl_patch.exported import converting, exporting
from tests.sequences import lab
from tests.sequences.test_finished_work import FAULTS, Researcher, manifest  # noqa: F401

INDEX = st.integers(0, 9)


class Colours(torch.nn.Module):
    def forward(self, photo):
        return photo * 1


def colours(checkpoint, classes):
    return Colours()


class Deliverer(Researcher):
    network = b""  # whose class is a pixel's strongest channel

    def __init__(self, template, manifest):  # noqa: F811
        super().__init__(template, manifest)
        self.models, self.exports, self.out = {}, 0, self.lab.folder / "out"  # the run's name of each exported folder
        self.remarks = set()
        self.masks_of = {}  # by name: the run that made it, the channel of its photo, and a correction's bytes

    def convert(self, spec, checkpoint, classes, folder, **_):
        """The file's description is the token of its checkpoint."""
        token = lab.token_in(checkpoint).encode()
        (folder / "model.onnx").write_bytes(self.network + b"\x32" + bytes([len(token)]) + token)
        return 0.0

    @rule(index=INDEX, fault=FAULTS)
    def export(self, index, fault):
        for run in self.one_of([run for run in self.lab.project.runs() if run.is_finished], index):
            self.exports += 1
            folder, refusals = self.lab.folder / f"model-{self.exports}", []

            def command(run=run, folder=folder, refusals=refusals):
                try:
                    self.lab.project.export(run, folder, machine=lab.MACHINE)
                except UserError as error:
                    refusals.append(str(error))

            with mock.patch.object(converting, "convert", self.convert), mock.patch.object(exporting, "apply"):
                self.attempt(command, fault)
            if run.name in self.finished and not (fault or self.damaged or self.may_repeat):
                assert refusals == []
            if folder.exists():
                assert (folder / "model.onnx").read_bytes().endswith(lab.token_in(run.output("final")).encode())
                assert len(list(folder.glob("pseudo-labels/*/*.png"))) == len(lab.PHOTOS)
                self.models[folder] = (run.name, lab.token_in(run.output("final")))

    @precondition(lambda self: not self.damaged)
    @rule(index=INDEX)
    def an_export_without_a_pseudo_label_is_refused(self, index):
        for name in self.one_of(
            [run.name for run in self.lab.project.runs() if run.is_finished and run.name in self.finished], index
        ):
            mask = next(self.lab.project.find_run(name).output("pseudo-labels").glob("*.png"))
            away = mask.rename(mask.with_suffix(".away"))
            with pytest.raises(UserError, match="only 2 of the 3 pseudo-labels"):
                self.lab.project.export(name, self.lab.folder / "refused")
            away.rename(mask)

    @rule(index=INDEX, name=st.sampled_from("ab"), channel=st.sampled_from([1, 1, 2]), overwrite=st.booleans())
    def predict(self, index, name, channel, overwrite):
        if not self.models or index > 6:
            self.export(index, None)
        for folder in self.one_of(sorted(self.models), index):
            model, photo = self.models[folder], self.lab.folder / f"{name}.png"
            Image.fromarray(np.tile(np.eye(3, dtype=np.uint8)[channel] * 255, (lab.SIDE, lab.SIDE, 1))).save(photo)
            _, earlier, correction = self.masks_of.get(name, (model, channel, None))
            mixes = any(other != model and not fixed for other, _, fixed in self.masks_of.values())
            if (mixes and not overwrite) or (earlier != channel and (correction or not overwrite)):
                with pytest.raises(UserError, match=r"another model|other photos"):
                    hfpl_patch.predict(folder, photo, self.out, overwrite=overwrite)
            else:
                hfpl_patch.predict(folder, photo, self.out, overwrite=overwrite, formats="yolo")
                self.masks_of[name] = self.masks_of[name] if correction else (model, channel, None)

    @precondition(lambda self: self.masks_of)
    @rule(index=INDEX)
    def correct_a_mask(self, index):
        (name,) = self.one_of(sorted(self.masks_of), index)
        Image.fromarray(np.tri(lab.SIDE, k=index, dtype=np.uint8)).save(self.out / f"masks/{name}.png")
        self.masks_of[name] = (*self.masks_of[name][:2], (self.out / f"masks/{name}.png").read_bytes())

    @precondition(lambda self: self.masks_of)
    @rule(file=st.sampled_from(["photos.csv", "yolo/data.yaml"]))
    def add_a_remark(self, file):
        with (self.out / file).open("a") as opened:
            opened.write(f"# remark {self.exports}\n")
        self.remarks.add(f"# remark {self.exports}\n".encode())

    @invariant()
    def each_mask_is_its_models_or_the_users(self):
        table = (self.out / "photos.csv").read_text("utf-8-sig").splitlines() if self.masks_of else []
        said = {row["photo"]: row["model"] for row in csv.DictReader(table)}
        for name, ((run, _), channel, correction) in self.masks_of.items():
            file = self.out / f"masks/{name}.png"
            assert file.read_bytes() == correction if correction else np.unique(Image.open(file)).tolist() == [channel]
            assert said[f"{name}.png"].startswith(run)
        texts = b"".join(file.read_bytes() for pattern in ("*.csv", "*/data.yaml") for file in self.out.glob(pattern))
        assert all(remark in texts for remark in self.remarks)


@pytest.mark.slow
def test_exports_and_predictions_survive_any_sequence(tmp_path, manifest, monkeypatch):  # noqa: F811
    monkeypatch.chdir(tmp_path)
    onnx_file.main(f"{__name__}:colours", "", "3")
    monkeypatch.setattr(Deliverer, "network", (tmp_path / "model.onnx").read_bytes())
    options = settings(
        max_examples=int(os.environ.get("HFPL_SEQUENCES", 8)),
        stateful_step_count=16,
        phases=[Phase.generate],
        suppress_health_check=list(HealthCheck),
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", WorkspaceWarning)
        run_state_machine_as_test(lambda: Deliverer(tmp_path / "template", manifest), settings=options)
