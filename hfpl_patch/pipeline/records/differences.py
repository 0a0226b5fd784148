"""Says in a few words what a run was, and how it differs from a plain run of its baseline."""

from collections.abc import Mapping
from pathlib import PurePath

from hfpl_patch.core.errors import some
from hfpl_patch.manifest import Manifest
from hfpl_patch.manifest.placeholders import as_text
from hfpl_patch.pipeline.records import initial_weights, store
from hfpl_patch.pipeline.records.facts import InitialWeights, Run, SettingRecord
from hfpl_patch.revisions import ledger


def settings_of(overrides: Mapping[str, str], settings: Mapping[str, SettingRecord]) -> list[str]:
    """Those of --set, and the defaults that a variant has changed, each as KEY=VALUE."""
    of_variant = {key: as_text(setting.value) for key, setting in settings.items() if setting.source == "variant"}
    return [f"{key}={value}" for key, value in sorted({**of_variant, **overrides}.items())]


def weights_in_words(others: Mapping[str, InitialWeights]) -> list[str]:
    return [f"{name}={entry.short_name}" for name, entry in others.items()]


def corrections_in_words(run: Run) -> list[str]:
    count = len(run.custom.corrected) if run.custom else 0
    return [f"{count} corrected mask{'s' * (count > 1)}"] if count else []


def data_name(run: Run) -> str:
    """The dataset's name, or that of the user's own folder."""
    path = run.data_source.path if run.custom and run.data_source else None
    return PurePath(path).name if path else run.dataset


def edits_of(run: Run) -> list[str]:
    """The files that the run's steps used with edits that no patch held."""
    if all("edits" in repository.model_fields_set for repository in run.repositories.values()):
        return sorted({path for repository in run.repositories.values() for path in repository.edits})
    # Before 0.4 only the steps' records told, and only for our own repositories can edits be told from patches.
    ours = {entry.commit for entry in ledger.load().patched.values()}
    records = (store.read_or_warn(step.folder) for step in run.steps if step.folder and step.command)
    codes = [code for record in records if record and isinstance(code := record.identity.get("code"), dict)]
    return sorted({path for code in codes if code["commit"] in ours for path in code["files"]})


def in_words(run: Run, manifest: Manifest | None) -> list[str]:
    """All that sets a run apart, but for what its name says."""
    parts = [f"data={data_name(run)}"] if data_name(run) != run.dataset else []
    parts += settings_of(run.overrides, run.settings)
    parts += weights_in_words(initial_weights.others(initial_weights.of_run(run, manifest)))
    parts += [f"from {name}" for name in run.start_from]
    parts += corrections_in_words(run)
    parts += [f"on {run.split}"] if run.split != "val" else []
    edits = [path for repository in run.repositories.values() for path in repository.edits]
    return parts + ([f"edited {some(edits, 2)}"] if edits else [])
