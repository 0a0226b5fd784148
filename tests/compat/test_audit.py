"""The real training scripts on the paper's stack and on this one. benchmarks/audit.py also does the later steps."""

import shutil
import sys

import pytest

from benchmarks.audit import audit
from hfpl_patch.pipeline.planning.settings import Request
from tests.support import require_local_packages, thorough

pytestmark = pytest.mark.slow
LOSS_TOLERANCE, UPDATE_TOLERANCE = 1e-4, 1e-2


@pytest.fixture
def compare(upstream, shared, paper_python, tmp_path):
    def compare(baseline, step, python=sys.executable):
        require_local_packages(upstream, baseline)
        request = Request(baseline, until=step)
        return dict(audit(upstream, request, shared / "data/voc-6", paper_python, tmp_path / "w", python))[step]

    yield compare
    shutil.rmtree(tmp_path)


@pytest.mark.parametrize(
    ("baseline", "step"),
    [
        thorough("seam", "train-cam"),
        thorough("sipe", "train-cam"),
        thorough("pmm", "train-multi-scale"),
        ("mctformer", "train-cam"),
        thorough("spatial-bce", "train-cam-1"),
    ],
)
def test_both_stacks_train_the_same(compare, baseline, step):
    found = compare(baseline, step)
    assert len(found["recorded"]) == 4
    assert max(found["loss_errors"]) < LOSS_TOLERANCE
    assert found["update_error"] < UPDATE_TOLERANCE


def test_the_audit_notices_a_changed_default(compare, tmp_path):
    """As if a new torch had halved Adam's first beta."""
    python = tmp_path / "python"
    python.write_text(f"""#!{sys.executable}
import runpy, sys
del sys.argv[0]
if sys.argv[0] == "-c":
    exec(sys.argv.pop(1))
else:
    import functools, torch
    torch.optim.AdamW = functools.partial(torch.optim.AdamW, betas=(0.45, 0.999))
    runpy.run_path(sys.argv[0], run_name="__main__")
""")
    python.chmod(0o755)
    assert compare("mctformer", "train-cam", str(python))["update_error"] > UPDATE_TOLERANCE
