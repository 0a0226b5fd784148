"""Can the runtime's torch drive the chosen GPUs?"""

import json
import tempfile
from pathlib import Path

from ..errors import UserError
from .base import Job, Runtime

PROBE = """
import json, torch
count = torch.cuda.device_count() if torch.cuda.is_available() else 0
gpus = [[torch.cuda.get_device_name(i), *torch.cuda.get_device_capability(i)] for i in range(count)]
print("probe:", json.dumps({"torch": torch.__version__, "architectures": torch.cuda.get_arch_list(), "gpus": gpus}))
"""


def supports(architectures: list[str], major: int, minor: int) -> bool:
    """Compiled kernels (sm_) serve later minor versions; PTX (compute_) serves all later GPUs."""
    for architecture in architectures:
        kind, _, number = architecture.partition("_")
        built = divmod(int(number.rstrip("af")), 10)
        if built <= (major, minor) and (kind == "compute" or built[0] == major):
            return True
    return False


def check_gpus(runtime: Runtime, gpus: list[str]) -> None:
    output: list[bytes] = []
    with tempfile.TemporaryDirectory() as scratch:
        runtime.run(Job(["-c", PROBE], Path(scratch), {}, Path(scratch), [], gpus), output.append)
    text = b"".join(output).decode(errors="replace")
    if "probe:" not in text:
        raise UserError(f"torch does not start in the {runtime.name} runtime: {text[-500:]}")
    facts = json.loads(text.partition("probe:")[2].splitlines()[0])
    if len(facts["gpus"]) < len(gpus):
        raise UserError(
            f"torch {facts['torch']} sees {len(facts['gpus'])} of the {len(gpus)} chosen GPUs. "
            "Check the indices and the driver with `nvidia-smi`."
        )
    for name, major, minor in facts["gpus"]:
        if not supports(facts["architectures"], major, minor):
            raise UserError(
                f"torch {facts['torch']} has no kernels for the {name} (sm_{major}{minor}), only for "
                f"{', '.join(facts['architectures'])}. Try the other --stack, or --runtime local with another torch."
            )
