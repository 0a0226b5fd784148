"""The options that name a dataset, and say how to read a custom one."""

from typing import Annotated

import typer

from hfpl_patch.cli.common import DataOption
from hfpl_patch.cli.option_groups import grouped
from hfpl_patch.datasets.data_folder import LAYOUTS, DataFolder


def data_from(
    data: DataOption = None,
    layout: Annotated[
        str, typer.Option(metavar="NAME", help=f"The layout of a custom dataset: {', '.join(LAYOUTS)}.")
    ] = "auto",
    label_columns: Annotated[
        str | None,
        typer.Option(
            metavar="A,B",
            help="The headings or numbers of the columns that hold the labels, if your dataset has a table.",
        ),
    ] = None,
    label_separator: Annotated[
        str | None,
        typer.Option(
            metavar="TEXT", help="The text between the classes in one cell of that table, or 'space' or 'none'."
        ),
    ] = None,
) -> DataFolder | None:
    columns = tuple(column.strip() for column in label_columns.split(",")) if label_columns else ()
    folder = DataFolder(data or "", layout, columns, label_separator)
    if data is None and not folder.is_plain:
        raise typer.BadParameter("the options that say how to read a dataset need it", param_hint="--data")
    return folder if data else None


with_data = grouped("data", data_from)
