"""Which initial weights a run really used."""

from collections.abc import Mapping

from hfpl_patch.manifest import Manifest
from hfpl_patch.manifest.model import Weights
from hfpl_patch.pipeline.records import store
from hfpl_patch.pipeline.records.facts import InitialWeights, Run


def described(weights: Weights, sha256: str, given: str | None = None, place: object = None) -> InitialWeights:
    """Describe a file. `given` is its source if --weights named it, and `place` where it lies otherwise."""
    has_checksum = bool(weights.sha256_prefix) and weights.converter is None  # whose checksum is of an archive
    if has_checksum and sha256.startswith(str(weights.sha256_prefix)):
        return InitialWeights(source=weights.source, sha256=sha256, origin="published")
    if given or has_checksum:
        return InitialWeights(source=given or str(place or weights.file), sha256=sha256, origin="other")
    return InitialWeights(source=weights.source, sha256=sha256, origin="unverified")


def of_run(run: Run, manifest: Manifest | None) -> dict[str, InitialWeights]:
    """By name. Releases before 0.4 did not note them in a run's record, but its steps have their checksums."""
    if "initial_weights" in run.model_fields_set or manifest is None:
        return run.initial_weights
    found = {}
    for step in run.steps:
        name = step.name.removeprefix("weights-")
        is_of_weights = name != step.name and name in manifest.weights
        record = store.read_or_warn(step.folder) if is_of_weights and step.folder else None
        if record and record.identity.get("weights"):
            found[name] = described(manifest.weights[name], record.identity["weights"])
    return found


def others(used: Mapping[str, InitialWeights]) -> dict[str, InitialWeights]:
    """Those that are not the baseline's own. A run that has any cannot be compared with the paper."""
    return {name: entry for name, entry in used.items() if entry.origin == "other"}
