"""The adapter that checks initial weights, on files in every format and wrapping. It runs on Python 3.8 too."""

import argparse
import functools
import hashlib
import os
import pickle
import tarfile
import zipfile

import numpy as np
import pytest
import torch

from hfpl_patch.adapters import torch_files, weights
from hfpl_patch.compat import torch_files as cure

STATE = {"weight": torch.arange(6.0).view(3, 2), "bias": torch.ones(3)}
PREFIXED = {f"module.{key}": value for key, value in STATE.items()}


class MakesAFolder:
    def __reduce__(self):
        return os.mkdir, ("made-by-the-file",)


@pytest.fixture
def check(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def check(given="given", **changes):
        spec = {"file": "w.pth", "about": "a layer", "source": "its page", "network": "torch.nn:Linear", "new": []}
        spec["arguments"] = {"in_features": 2, "out_features": 3}
        spec.update(dict.fromkeys(["reader", "wrapper", "stand_in", "sha256_prefix", "converter"]), **changes)
        weights.main(spec, given)

    return check


def same(state):
    return state.keys() == STATE.keys() and all(torch.equal(state[key], STATE[key]) for key in STATE)


@pytest.mark.parametrize("is_zip", [True, False])
@pytest.mark.parametrize(
    "content",
    [
        STATE,
        PREFIXED,
        {"model": {"ema": {key: value + 1 for key, value in STATE.items()}, "main": STATE}},
        {"state_dict": PREFIXED, "meta": {"mIoU": np.float64(0.5), "args": argparse.Namespace(rates=[1])}},
        {**STATE, "hook": MakesAFolder()},
    ],
)
def test_the_script_gets_plain_tensors_however_they_were_wrapped(check, content, is_zip):
    torch.save(content, "given", _use_new_zipfile_serialization=is_zip)
    check()
    assert zipfile.is_zipfile("w.pth")
    assert same(torch.load("w.pth"))
    check(wrapper="model")
    assert same(torch.load("w.pth")["model"])
    assert not os.path.exists("made-by-the-file")


def test_the_oldest_format_is_read_only_with_its_pinned_checksum(check):
    torch_files.save_tar(STATE, "given")
    with open("given", "rb") as file:
        checksum = hashlib.sha256(file.read()).hexdigest()
    check(sha256_prefix=checksum)
    assert zipfile.is_zipfile("w.pth")
    assert same(torch.load("w.pth"))
    for other in (None, checksum[::-1]):
        with pytest.raises(SystemExit, match=r"oldest format.*It should be a layer, from its page"):
            check(sha256_prefix=other)


def test_a_stand_in_takes_the_real_format(check):
    check(given=None, format="tar")
    assert tarfile.is_tarfile("w.pth")


@pytest.mark.parametrize("cut", [0, 40, -40])
def test_a_file_that_is_cut_short_gets_one_message(check, cut):
    torch.save(STATE, "whole")
    with open("whole", "rb") as whole, open("given", "wb") as given:
        given.write(whole.read()[:cut])
    with pytest.raises(SystemExit, match="is not a whole file"):
        check()


def test_another_network_is_refused_in_any_wrapping(check):
    torch.save({"state_dict": {**PREFIXED, "module.bias": torch.ones(4)}}, "given")
    with pytest.raises(SystemExit, match=r"1 of 2 tensors .* such as bias"):
        check()


@pytest.mark.parametrize("network", ["torch.nn:Linear", None])
def test_a_file_that_only_lacks_the_format_keeps_all_its_content(check, network):
    torch.save({"model": STATE, "epoch": 3}, "given", _use_new_zipfile_serialization=False)
    check(wrapper="model", network=network)
    assert (zipfile.is_zipfile("w.pth"), torch.load("w.pth")["epoch"]) == (True, 3)


@pytest.fixture
def load_in_a_step(monkeypatch, tmp_path):
    """`torch.load` with our cure, over a torch that refuses what 2.16 does, whichever is installed."""
    real = torch.load

    @functools.wraps(real)
    def refusing(file, *args, **kwargs):
        if len(args) < 2 and not zipfile.is_zipfile(file):  # the second is a pickle module of the caller's own
            raise pickle.UnpicklingError("not in the zipfile format")
        return real(file, *args, **kwargs)

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(torch, "load", refusing)
    cure.install()
    return torch.load


def test_a_step_reads_the_unzipped_file_of_an_earlier_release(load_in_a_step):
    torch.save(STATE, "old", _use_new_zipfile_serialization=False)
    assert same(load_in_a_step("old"))


def test_a_step_is_still_refused_an_unzipped_file_that_could_run_code(load_in_a_step):
    torch.save({**STATE, "hook": MakesAFolder()}, "code", _use_new_zipfile_serialization=False)
    torch_files.save_tar(STATE, "tar")
    for file in ("code", "tar"):
        with pytest.raises(pickle.UnpicklingError, match="not in the zipfile format"):
            load_in_a_step(file)
    assert not os.path.exists("made-by-the-file")
