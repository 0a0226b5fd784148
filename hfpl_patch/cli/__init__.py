"""The command line. Commands import what they need when called, so that --help stays quick."""

import errno
import importlib.util
import io
import signal
import sys
import traceback
import warnings
from typing import Annotated, Any

import typer

from hfpl_patch.cli import help
from hfpl_patch.cli.commands import (
    baselines,
    doctor,
    downloads,
    evaluate,
    export,
    housekeeping,
    image,
    logs,
    maintenance,
    measure,
    patches,
    reproduce,
    results,
    run,
    shell,
    tune,
)
from hfpl_patch.cli.common import ManifestOption, WorkspaceOption
from hfpl_patch.core.errors import UserError, WorkspaceWarning
from hfpl_patch.core.version import __version__
from hfpl_patch.core.workspace import READ_ONLY_ADVICE

app = typer.Typer(
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 120},
)
for group in (
    results,
    baselines,
    patches,
    run,
    doctor,
    reproduce,
    housekeeping,
    logs,
    shell,
    export,
    evaluate,
    measure,
    tune,
    maintenance,
):
    app.add_typer(group.app)
app.add_typer(downloads.data_app, name="data")
app.add_typer(downloads.weights_app, name="weights")
app.add_typer(image.app, name="image")
help.use_in(app)

DENIED = "Check who may read and write there."


def _version(wanted: bool) -> None:
    if wanted:
        print(__version__)
        raise typer.Exit


@app.callback()
def _options(
    context: typer.Context,
    workspace: WorkspaceOption = None,
    manifest: ManifestOption = None,
    version: Annotated[bool, typer.Option("--version", callback=_version, help="Print the version.")] = False,
) -> None:
    """Patch, run and score weakly-supervised segmentation baselines with the ISL and FSL losses."""
    context.obj = {"workspace": workspace, "manifest": manifest}


def _show_warnings_plainly() -> None:
    """Our own warnings appear once each, and without a source line."""
    shown: set[str] = set()
    show_other = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *where: Any, **more: Any) -> None:
        if category is not WorkspaceWarning:
            show_other(message, category, *where, **more)
        elif str(message) not in shown:
            shown.add(str(message))
            print(f"warning: {message}", file=sys.stderr)

    warnings.showwarning = show
    warnings.simplefilter("always", WorkspaceWarning)


def main() -> None:
    """Exit status: 0 success, 1 an error the user can act on, 2 usage, 3 a bug, 130 interrupted."""
    _show_warnings_plainly()
    for name in ("SIGTERM", "SIGHUP"):
        number = getattr(signal, name, None)  # Windows has no SIGHUP
        if number is not None and signal.getsignal(number) != signal.SIG_IGN:  # it is ignored under nohup
            signal.signal(number, signal.default_int_handler)  # unwind, so that no step is left running
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.encoding.lower() != "utf-8":
        sys.stdout.reconfigure(errors="backslashreplace")  # a cluster's locale may be ASCII
    try:
        app(prog_name="hfpl-patch")
    except (UserError, OSError) as error:
        is_read_only = isinstance(error, OSError) and error.errno in (errno.EROFS, errno.EACCES)
        print(f"error: {error}" + (f". {DENIED} {READ_ONLY_ADVICE}" if is_read_only else ""), file=sys.stderr)
        sys.exit(1)
    except KeyboardInterrupt:
        sys.exit(130)
    except Exception as error:
        if isinstance(error, ModuleNotFoundError) and importlib.util.find_spec("torch") is None:
            advice = "This is a partial install. For every command, run `pip install .` in a clone of hfpl-patch."
            print(f"error: this command needs the package {error.name}. {advice}", file=sys.stderr)
            sys.exit(1)
        traceback.print_exc()
        print("This is a bug in hfpl-patch. Please report it with the lines above.", file=sys.stderr)
        sys.exit(3)
