"""Which GPUs a run may use, and which stack drives them."""

import importlib.metadata
import time

import pytest

from hfpl_patch.cli.machine_options import Stack
from hfpl_patch.core.errors import UserError
from hfpl_patch.runtimes import nvidia
from hfpl_patch.runtimes.base import select_gpus
from hfpl_patch.runtimes.image import Image
from hfpl_patch.runtimes.local import LocalRuntime
from hfpl_patch.runtimes.nvidia import Card, cards, utilisation
from hfpl_patch.runtimes.probe import check_gpus
from hfpl_patch.runtimes.stacks import STACKS, Choice, choose
from tests import nvidia_smi
from tests.nvidia_smi import A100, H100, P100, RTX_3090, V100
from tests.support import cli

PARTITIONED = {**A100, "mig": {"MIG-aa": "3g.20gb", "MIG-bb": "1g.5gb"}, "utilization.gpu": "[N/A]"}


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """Starts without nvidia-smi or an allocation. Calling it installs cards and sets variables."""
    for name in ("CUDA_VISIBLE_DEVICES", "CUDA_DEVICE_ORDER", "SLURM_JOB_ID"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("PATH", str(tmp_path / "bin"))

    def machine(*installed, driver="580.65.06", **variables):
        nvidia_smi.install(tmp_path / "bin", *installed, driver=driver)
        for name, value in variables.items():
            monkeypatch.setenv(name, value)
        return [str(index) for index in range(len(installed))]

    return machine


def select(request):
    return select_gpus(request, LocalRuntime())


def test_cards_are_found_by_index_or_uuid(machine):
    machine(RTX_3090, V100)
    v100 = Card("1", "GPU-00000001", "Tesla V100-SXM2-32GB", memory_gib=32, capability=(7, 0), driver="580.65.06")
    assert cards(["1"]) == cards(["GPU-00000001", "7"]) == [v100]
    assert [card.index for card in cards(["1", "0"])] == ["1", "0"]


def test_without_nvidia_smi_nothing_is_known_and_indices_pass(machine):
    assert (cards(["0"]), utilisation(["0"]), select("auto"), select("2,0,2")) == ([], 0, [], ["2", "0"])


def test_what_the_driver_does_not_tell_is_none(machine):
    machine({"name": "Tesla K80", "memory.total": "[N/A]"}, driver="470.82.01")
    (card,) = cards(["0"])
    assert (card.name, card.memory_gib, card.capability) == ("Tesla K80", None, None)


def test_a_mig_instance_has_its_own_memory(machine):
    machine(A100, PARTITIONED, CUDA_VISIBLE_DEVICES="MIG-bb")
    assert select("auto") == select("1") == ["MIG-bb"]
    small, first = cards(["MIG-bb", "1"])
    assert (small.index, small.capability, first.uuid) == ("1", (8, 0), "MIG-aa")
    assert 4.5 < small.memory_gib < 5
    assert utilisation(["MIG-bb", "1"]) == 0


def test_a_partitioned_gpu_is_requested_by_its_instance(machine):
    machine(A100, PARTITIONED)
    assert nvidia.as_uuids(select("auto")) == ["GPU-00000000", "MIG-aa"]
    assert nvidia.as_uuids(["GPU-00000001", "MIG-b", "7"]) == ["MIG-aa", "MIG-bb", "7"]
    assert cards(["GPU-00000001"]) == cards(["MIG-aa"])


def test_utilisation_is_that_of_the_busiest_chosen_gpu(machine):
    machine(*({**A100, "utilization.gpu": percentage} for percentage in (99, 7, 40)))
    assert (utilisation(["1", "GPU-00000002"]), utilisation(["1"]), utilisation([])) == (40, 7, 0)


def test_a_hanging_nvidia_smi_is_given_up(machine, tmp_path, monkeypatch):
    machine(A100)
    (tmp_path / "bin/nvidia-smi").write_text("#!/bin/sh\nexec /bin/sleep 60\n")
    monkeypatch.setattr(nvidia, "TIMEOUT", 0.2)
    monkeypatch.setattr(nvidia, "UTILISATION_TIMEOUT", 0.2)
    start = time.monotonic()
    assert utilisation(["0"]) == 0
    with pytest.raises(UserError, match="the driver may hang"):
        select("auto")
    assert time.monotonic() - start < 30
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    assert select("auto") == []


@pytest.mark.parametrize(
    ("variable", "own"),
    [
        ("4,5", ["4", "5"]),
        ("5, 4", ["5", "4"]),
        ("4,-1,0", ["4"]),
        ("4,9,0", ["4"]),
        ("GPU-00000004", ["GPU-00000004"]),
        ("", []),
        ("NoDevFiles", []),
    ],
)
def test_no_gpu_outside_the_allocation_is_selected(machine, variable, own):
    machine(*[A100] * 6, CUDA_VISIBLE_DEVICES=variable)
    assert select("auto") == own
    with pytest.raises(UserError, match=f"GPU 0 is not among yours, as CUDA_VISIBLE_DEVICES is '{variable}'"):
        select("0")
    if own:
        assert nvidia.as_uuids(select("4")) == ["GPU-00000004"]


def test_the_allocation_holds_without_nvidia_smi(machine, monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "4,5")
    assert select("5") == ["5"]
    with pytest.raises(UserError, match="Choose from 4,5"):
        select("0")


def test_a_slurm_job_without_gpus_takes_none(machine):
    machine(A100, SLURM_JOB_ID="7")
    assert select("auto") == []
    with pytest.raises(UserError, match="this Slurm job"):
        select("0")


def test_an_index_that_nvidia_smi_hides_is_refused(machine):
    machine()
    with pytest.raises(UserError, match="`nvidia-smi` does not list it"):
        select("0")


@pytest.mark.parametrize(
    "cure",
    [
        {"CUDA_DEVICE_ORDER": "PCI_BUS_ID"},
        {"SLURM_JOB_ID": "7"},
        {"CUDA_VISIBLE_DEVICES": "GPU-00000000"},
        {"CUDA_VISIBLE_DEVICES": "0,1"},
    ],
)
def test_indices_that_cuda_may_count_otherwise_are_refused(machine, cure):
    machine(V100, A100, CUDA_VISIBLE_DEVICES="0")
    with pytest.raises(UserError, match="Set CUDA_DEVICE_ORDER=PCI_BUS_ID"):
        select("auto")
    machine(V100, A100, **cure)
    assert cards(select("auto"))[0].name == V100["name"]


@pytest.mark.parametrize(
    ("installed", "driver", "reason"),
    [
        ([H100], "535.104.05", "needs NVIDIA driver 580 or later for CUDA 13.0, but this is 535.104.05"),
        ([A100], "525.60.13", "needs NVIDIA driver 580"),
        ([A100, V100], "580.65.06", "has no kernels for the Tesla V100"),
    ],
)
def test_cuda12_steps_in_and_says_why(machine, installed, driver, reason):
    choice = choose(None, cards(machine(*installed, driver=driver)))
    assert choice.stack == "cuda12"
    assert choice.note.startswith(f"Using the cuda12 stack: the modern one {reason}")


def test_a_stack_that_fits_needs_no_note(machine):
    found = cards(machine(RTX_3090))
    assert choose(None, found) == choose(None, []) == Choice("modern", None)
    assert [choose(name, found) for name in STACKS] == [Choice(name, None) for name in STACKS]


@pytest.mark.parametrize(
    ("requested", "installed", "driver", "message"),
    [
        ("modern", [H100], "575.57.08", "needs NVIDIA driver 580 .* Pass --stack cuda12"),
        ("paper", [H100], "580.65.06", "no kernels for the NVIDIA H100.* Pass --stack modern"),
        (None, [P100], "580.65.06", "no kernels for the Tesla P100.* Pass --stack paper"),
        (None, [A100], "470.82.01", "needs NVIDIA driver 525 .* Pass --stack paper"),
        (None, [H100], "520.61.05", "No stack fits: update the driver to 525"),
        (None, [H100, P100], "580.65.06", "No stack fits: choose other GPUs"),
        ("cuda", [A100], "580.65.06", "Did you mean 'cuda12'"),
    ],
)
def test_a_stack_that_cannot_work_is_refused(machine, requested, installed, driver, message):
    with pytest.raises(UserError, match=message):
        choose(requested, cards(machine(*installed, driver=driver)))


def test_every_stack_has_a_flag_and_a_lock_file():
    assert [stack.value for stack in Stack] == list(STACKS)
    assert len({Image(stack=name).tag.rpartition("-")[2] for name in STACKS}) == len(STACKS)


def test_the_kernels_on_record_are_those_of_the_installed_torch():
    locked = f"torch=={importlib.metadata.version('torch')}\n"
    names = [name for name in STACKS if locked in Image(stack=name).context["requirements.txt"].read_text()]
    torch = pytest.importorskip("torch")
    if not names or torch.version.cuda is None:
        pytest.skip("this torch is that of no stack")
    stack = STACKS[names[0]]
    assert (stack.cuda, " ".join(stack.architectures)) == (torch.version.cuda, torch._C._cuda_getArchFlags())


OLD_DRIVER = """
import warnings
__version__ = "2.14.1"
class cuda:
    def is_available():
        warnings.warn("CUDA initialization: the driver is too old\\n(found version 12020).")
    get_arch_list = list
"""
NO_KERNELS = """
__version__ = "2.14.1"
class cuda:
    is_available = device_count = lambda: 1
    get_device_name, get_device_capability, get_arch_list = lambda _: "V100", lambda _: (7, 0), lambda: ["sm_75"]
"""


class InImage(LocalRuntime):
    def identity(self):
        return Image().identity()


@pytest.mark.parametrize(
    ("torch", "runtime", "driver", "message"),
    [
        (OLD_DRIVER, InImage(), "535.104.05", r"too old \(found version 12020.* driver 580 .* Pass --stack cuda12"),
        (OLD_DRIVER, LocalRuntime(), "535.104.05", "too old .* CUDA 12.8 fits .* --stack cuda12"),
        (OLD_DRIVER, InImage(), "580.65.06", "too old .* Check the indices and the driver"),
        (NO_KERNELS, InImage(), "580.65.06", "no kernels for the V100 .* Pass --stack cuda12"),
        (NO_KERNELS, InImage(), "470.82.01", "no kernels for the V100 .* Pass --stack paper"),
    ],
    ids=["driver", "driver, local", "another cause", "kernels", "kernels and driver"],
)
def test_the_probe_gives_the_cause_and_the_stack(machine, tmp_path, torch, runtime, driver, message):
    (tmp_path / "torch.py").write_text(torch)
    card = {"name": "a GPU", "memory.total": 32768}
    gpus = machine(card, driver=driver, PYTHONPATH=str(tmp_path), PYTHONWARNINGS="ignore")
    with pytest.raises(UserError, match=message):
        check_gpus(runtime, gpus)


def test_image_commands_choose_before_they_reach_docker(machine, tmp_path):
    def errors(*arguments):
        return cli("image", *arguments, status=1, DOCKER_HOST=f"unix://{tmp_path}/none").stderr

    machine(V100)
    assert errors("build").startswith("Using the cuda12 stack")
    assert errors("build", "--stack", "modern").startswith("error: the modern stack has no kernels")
    assert "the cuda12 image has Python 3.11" in errors("wheelhouse", tmp_path, "--python", "/bin/true")
    # An archive is for another machine.
    assert errors("export", tmp_path, "--stack", "modern").startswith("error: no Docker engine")
