"""The lines with which `pytest -m gpu` ends, for a bug report."""

import platform

OUTCOMES = ("passed", "failed", "error", "skipped")


def write(reporter):
    """Each test gives its figures to `record_property("found", ...)`, which also reaches us from xdist's workers."""
    reports = [
        (outcome, report)
        for outcome in OUTCOMES
        for report in reporter.stats.get(outcome, [])
        if "gpu" in getattr(report, "keywords", ()) and report.nodeid.startswith("tests/gpu/")
    ]
    if all(outcome == "skipped" for outcome, _ in reports):
        return
    reporter.section("GPU check: paste this into a bug report")
    for line in _machine():
        reporter.line(line)
    for outcome, report in sorted(reports, key=lambda pair: pair[1].location[1]):
        found = "; ".join(str(value) for key, value in report.user_properties if key == "found")
        name = report.nodeid.rpartition("::test_")[2]
        reporter.line(f"{outcome.upper():7} {name}" + (f": {found}" if found else ""))


def _machine():
    import torch

    from hfpl_patch import __version__
    from hfpl_patch.runtimes import nvidia

    yield f"hfpl-patch {__version__}, Python {platform.python_version()}, {platform.platform()}"
    yield f"torch {torch.__version__}, CUDA {torch.version.cuda}"
    for card in nvidia.cards(nvidia.visible_gpus()):
        yield f"GPU {card.index}: {card.name}, {card.memory_gib or 0:.0f} GB, driver {card.driver}"
