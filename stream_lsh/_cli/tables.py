"""Prints results in aligned columns, with the control codes in users' text escaped."""

from collections.abc import Sequence

import click

from stream_lsh._cli.logs import printable


def print_table(rows: Sequence[Sequence[object]]) -> None:
    from rich.cells import cell_len

    cells = [[_cell_text(value) for value in row] for row in rows]
    widths = [max(map(cell_len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        click.echo(
            "  ".join(cell + " " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=True)).rstrip()
        )


def _cell_text(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{value:,}" if isinstance(value, int) else printable(str(value))
