"""Help that groups commands and options, in plain text, and cuts no sentence short."""

from typing import Any

import typer
from typer.core import TyperCommand, TyperGroup

COMMANDS = {
    "Start here": "demo apply check run list show",
    "Get what a run needs": "doctor data weights image",
    "Run many, and follow them": "reproduce status logs shell cancel clean",
    "Use the results": "export predict measure eval report tune-fsl",
    "Keep your own changes": "new diff refresh revert stash unstash pin schema",
}
EXAMPLES = {
    "apply": ["seam"],
    "check": ["", "--own --manifest mine/baselines.yaml"],
    "run": ["seam --data ~/VOCdevkit --smoke", "lite --data photos --corrections corrected-masks"],
    "show": ["sipe --backbone res101"],
    "doctor": ["seam --data ~/VOCdevkit"],
    "reproduce": ["voc --dry-run", "seam --data ~/VOCdevkit --sweep lambda=0.1,0.2,0.6"],
    "shell": ["latest train-cam -- ./step.sh"],
    "export": ["latest model --format coco"],
    "predict": ["model new-photos --output out"],
    "measure": ["out/masks --pixel-size 0.5um --min-pixels 50 --output areas.csv"],
    "eval": ["out/masks true-masks"],
    "new": ["mine --extends seam"],
    "diff": ["seam --patch losses"],
    "refresh": ["mine --manifest mine/baselines.yaml"],
}
OPTIONS = {
    "What to compute": "--data --coco-data --dataset --baseline --backbone --losses --seed --seeds --set --sweep "
    "--weights --corrections --from "
    "--until --split --subset --export-test",
    "Rehearsals": "--dry-run --smoke --trial --write-profile",
    "Where it runs": "--runtime --gpus --stack --python --base-image --wheelhouse --executor --profile --wait --jobs "
    "--env",
    "Limits": "--keep --check-disk --check-memory --recompute --shards --stall-minutes",
    "How files are read": "--layout --label-columns --label-separator --kind --predictions-as --truth-as "
    "--first-class --cam-range",
}
FEW_OPTIONS = 12  # that need no groups


def _write(formatter: Any, groups: dict[str, str], rows: dict[str, tuple[str, str]], others: str) -> None:
    """Write each row under the group that names it, and the rest under `others`."""
    for title, names in {**groups, others: " ".join(rows)}.items():
        if own := [rows.pop(name) for name in names.split() if name in rows]:
            with formatter.section(title):
                formatter.write_dl(own)


class Group(TyperGroup):
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        rows = {name: (name, " ".join((command.help or "").split())) for name, command in self.commands.items()}
        _write(formatter, COMMANDS if ctx.parent is None else {}, rows, others="Commands")


def examples_of(name: str) -> list[str]:
    """`name` is a command's whole name, such as "data check"."""
    return [f"hfpl-patch {name} {arguments}".strip() for arguments in EXAMPLES.get(name, [])]


class Command(TyperCommand):
    def format_epilog(self, ctx: Any, formatter: Any) -> None:
        if examples := examples_of(ctx.command_path.partition(" ")[2]):
            formatter.write("\nExamples:\n" + "".join(f"  {line}\n" for line in examples))

    def format_options(self, ctx: Any, formatter: Any) -> None:
        rows: dict[str, dict[str, tuple[str, str]]] = {"argument": {}, "option": {}}
        for parameter in self.get_params(ctx):
            if record := parameter.get_help_record(ctx):
                rows[parameter.param_type_name][parameter.opts[0]] = record
        _write(formatter, {}, rows["argument"], others="Arguments")
        if len(rows["option"]) <= FEW_OPTIONS:
            _write(formatter, {}, rows["option"], others="Options")
        else:
            _write(formatter, OPTIONS, rows["option"], others="Other options")


def use_in(app: typer.Typer) -> None:
    app.info.cls = Group
    for command in app.registered_commands:
        command.cls = Command
    for group in app.registered_groups:
        assert group.typer_instance is not None
        use_in(group.typer_instance)
