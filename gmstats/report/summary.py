"""One object that prints as text and renders as HTML."""

import html
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

_WIDTH = 88


def _cell(value: Any) -> str:
    if isinstance(value, float):
        if value != value:
            return ""
        return f"{value:,.1f}" if 1e3 <= abs(value) < 1e9 else f"{value:.4g}"
    return str(value)


def _columns(table: pd.DataFrame) -> list[tuple[list[str], bool]]:
    """Each column's heading and cells, and whether it is numeric."""
    return [
        ([str(name), *map(_cell, column.tolist())], column.dtype.kind in "iuf")
        for name, column in table.items()
    ]


def _text_table(table: pd.DataFrame) -> list[str]:
    columns = []
    for cells, is_numeric in _columns(table):
        width = max(map(len, cells))
        columns.append([cell.rjust(width) if is_numeric else cell.ljust(width) for cell in cells])
    return [("  " + "  ".join(row)).rstrip() for row in zip(*columns)]


def _html_cell(text: str, tag: str, align: str) -> str:
    # The class keeps a notebook from reading dollar signs as mathematics.
    return (
        f'<{tag} class="tex2jax_ignore mathjax_ignore" style="text-align:{align}">'
        f"{html.escape(text)}</{tag}>"
    )


def _html_table(table: pd.DataFrame) -> str:
    columns = [
        [
            _html_cell(cell, "td" if row else "th", "right" if is_numeric else "left")
            for row, cell in enumerate(cells)
        ]
        for cells, is_numeric in _columns(table)
    ]
    return "<table>" + "".join(f"<tr>{''.join(row)}</tr>" for row in zip(*columns)) + "</table>"


@dataclass(frozen=True, repr=False, eq=False)
class Summary:
    """A description of a result: print it, or end a notebook's cell with it."""

    _title: str
    _facts: Sequence[tuple[str, str]]
    _tables: Sequence[tuple[str, pd.DataFrame]]
    _notes: Sequence[str]

    def __repr__(self) -> str:
        width = max(len(name) for name, _ in self._facts)
        lines = [self._title, "=" * len(self._title)]
        lines += [f"{name:<{width}}  {value}" for name, value in self._facts]
        for caption, table in self._tables:
            lines += ["", caption, *_text_table(table)]
        if self._notes:
            lines.append("")
        lines += [
            textwrap.fill(f"Note: {note}", _WIDTH, subsequent_indent="  ", break_on_hyphens=False)
            for note in self._notes
        ]
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        facts = "".join(
            f"<tr>{_html_cell(name, 'th', 'left')}{_html_cell(value, 'td', 'left')}</tr>"
            for name, value in self._facts
        )
        parts = [_html_cell(self._title, "h4", "left"), f"<table>{facts}</table>"]
        for caption, table in self._tables:
            parts += [_html_cell(caption, "h5", "left"), _html_table(table)]
        parts += [_html_cell(f"Note: {note}", "p", "left") for note in self._notes]
        return "<div>" + "\n".join(parts) + "</div>"
