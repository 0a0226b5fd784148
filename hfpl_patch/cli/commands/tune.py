"""`tune-fsl`: find mu and sigma for your own images."""

import dataclasses
from enum import Enum
from pathlib import Path
from typing import Annotated

import typer

from hfpl_patch.cli.common import JsonOption, WorkspaceOption, open_workspace, print_json, print_table

app = typer.Typer()
MUS = (0.0, 1.0, 1.5, 2.0, 2.5, 3.0, 3.5, 4.0, 5.0)
SIGMAS = (1.0, 2.0, 3.0, 5.0, 7.0, 10.0)


class Gating(str, Enum):
    sigmoid = "sigmoid"
    max = "max"
    raw = "raw"


@app.command("tune-fsl")
def tune_fsl(
    context: typer.Context,
    data: Annotated[
        Path, typer.Option(metavar="DIR", help="Photos with some masks, in any layout of a custom dataset.")
    ],
    mu: Annotated[
        list[float] | None, typer.Option(metavar="X", min=-20, max=20, help="A value of mu to try. Can be repeated.")
    ] = None,
    sigma: Annotated[
        list[float] | None,
        typer.Option(metavar="X", min=0.1, max=1000, help="A value of sigma to try. Can be repeated."),
    ] = None,
    steps: Annotated[int, typer.Option(min=1, help="The number of optimisation steps.")] = 20,
    lr: Annotated[float, typer.Option(min=0, max=100, help="The learning rate of the Adam optimiser.")] = 0.05,
    size: Annotated[
        int, typer.Option(min=8, max=512, help="The longer side of the CAMs. 50 is a tenth of a VOC image's.")
    ] = 50,
    gating: Annotated[Gating, typer.Option(help="How FSL normalises the CAMs.")] = Gating.sigmoid,
    seed: Annotated[int, typer.Option(help="The random seed that picks the images.")] = 1,
    output: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="The folder for the plots and results. Default: tune-fsl in the workspace."),
    ] = None,
    as_json: JsonOption = False,
    workspace: WorkspaceOption = None,
) -> None:
    """Sweep FSL's mu and sigma on Gaussian CAMs, one image per class, without a network."""
    from rich.progress import track

    from hfpl_patch.cli.display import console
    from hfpl_patch.core.files import refuse_to_overwrite, write_record
    from hfpl_patch.tuning import figures
    from hfpl_patch.tuning.samples import choose
    from hfpl_patch.tuning.study import PAPER_MU, PAPER_SIGMA, Method, trial

    samples, method = choose(data, seed), Method(size, steps, lr, gating.value)
    folder = output or open_workspace(context, workspace).root / "tune-fsl"
    refuse_to_overwrite(folder, ["results.json", "curves.png", "before-after.png"], "results.json", b'"optimiser"')
    folder.mkdir(parents=True, exist_ok=True)
    sweeps = ([(m, PAPER_SIGMA) for m in sorted(mu or MUS)], [(PAPER_MU, s) for s in sorted(sigma or SIGMAS)])
    points = list(dict.fromkeys(sweeps[0] + sweeps[1]))
    progress = track(points, "Sweeping", console=console, transient=True, disable=not console.is_terminal)
    trials = {point: trial(samples, method, *point) for point in progress}
    before = trial(samples, dataclasses.replace(method, steps=0), PAPER_MU, PAPER_SIGMA)
    best = max(trials.values(), key=lambda result: result.scores["J&F"])
    result = {
        "method": {"optimiser": "Adam", **dataclasses.asdict(method), "seed": seed},
        "images": [sample.name for sample in samples],
        "before": before.scores,
        "trials": [{"mu": t.mu, "sigma": t.sigma, **t.scores} for t in trials.values()],
        "best": {"mu": best.mu, "sigma": best.sigma, **best.scores},
    }
    write_record(folder / "results.json", 1, result)
    figures.curves(before, [trials[p] for p in sweeps[0]], [trials[p] for p in sweeps[1]], folder / "curves.png")
    figures.before_and_after(samples, before, best, folder / "before-after.png")
    if as_json:
        print_json(result)
        return
    rows = [("before", "", before), *((f"{t.mu:g}", f"{t.sigma:g}", t) for t in trials.values())]
    print_table(
        ("MU", "SIGMA", "J", "F", "J&F"), ((m, s, *(f"{v:.1f}" for v in t.scores.values())) for m, s, t in rows)
    )
    print(f"\n{len(samples)} images, {steps} steps of Adam at {lr:g}. Best: mu {best.mu:g}, sigma {best.sigma:g}.")
    print(f"Pictures and results: {folder}")
