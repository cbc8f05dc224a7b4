"""One description of a result, in three forms: text, HTML and LaTeX."""

import html
import re
import textwrap
from collections.abc import Sequence
from typing import Any, NamedTuple

import pandas as pd

from gmstats.support.immutable import Immutable

_WIDTH = 88  # at which notes are wrapped
_LONG_FACT = 60  # characters, past which LaTeX sets the facts as paragraphs
_LATEX_ESCAPES = {
    **{mark: "\\" + mark for mark in "#$%&_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    "'": r"\textquotesingle{}",
    '"': r"\texttt{\char34}",
    "\N{RIGHTWARDS ARROW}": r"\textrightarrow{}",
    "\n": " ",
    "\r": " ",
}


class _Column(NamedTuple):
    heading: str
    cells: list[str]
    is_numeric: bool


def _cell(value: Any) -> str:
    if not isinstance(value, float):
        return str(value)
    if value != value:
        return ""
    return f"{value:,.1f}" if 1e3 <= abs(value) < 1e9 else f"{value:.4g}"


def _columns(table: pd.DataFrame) -> list[_Column]:
    return [
        _Column(str(name), [_cell(value) for value in column.tolist()], column.dtype.kind in "iuf")
        for name, column in table.items()
    ]


def _wrap(text: str, indent: int) -> str:
    return textwrap.fill(
        text, _WIDTH, subsequent_indent=" " * indent, break_on_hyphens=False, break_long_words=False
    )


def _text_table(table: pd.DataFrame) -> list[str]:
    padded = []
    for column in _columns(table):
        cells = [column.heading, *column.cells]
        width = max(map(len, cells))
        pad = str.rjust if column.is_numeric else str.ljust
        padded.append([pad(cell, width) for cell in cells])
    return [("  " + "  ".join(row)).rstrip() for row in zip(*padded)]


def _html_element(text: str, tag: str, align: str = "left") -> str:
    # The class keeps a notebook from reading dollar signs as mathematics.
    return (
        f'<{tag} class="tex2jax_ignore mathjax_ignore" style="text-align:{align}">'
        f"{html.escape(text)}</{tag}>"
    )


def _html_table(table: pd.DataFrame) -> str:
    marked = []
    for column in _columns(table):
        align = "right" if column.is_numeric else "left"
        cells = [_html_element(cell, "td", align) for cell in column.cells]
        marked.append([_html_element(column.heading, "th", align), *cells])
    return "<table>" + "".join(f"<tr>{''.join(row)}</tr>" for row in zip(*marked)) + "</table>"


def _latex_text(text: str) -> str:
    escaped = re.sub("-(?=-)", "-{}", text.translate(str.maketrans(_LATEX_ESCAPES)))  # no dashes
    # At the start of a row, either mark would be read as part of the line break before it.
    return "{}" + escaped if escaped.lstrip().startswith(("[", "*")) else escaped


def _latex_number(text: str) -> str:
    if not text:
        return ""
    text = re.sub(r"e\+?(-?)0*(\d+)", r" \\times 10^{\1\2}", text.replace(",", "{,}"))
    return "$" + text.replace("inf", r"\infty") + "$"


def _latex_table(table: pd.DataFrame) -> list[str]:
    columns = _columns(table)
    alignment = "".join("r" if column.is_numeric else "l" for column in columns)
    cells = [map(_latex_number if c.is_numeric else _latex_text, c.cells) for c in columns]
    return [
        rf"\begin{{tabular}}{{{alignment}}}",
        r"\hline",
        " & ".join(_latex_text(column.heading) for column in columns) + r" \\",
        r"\hline",
        *(" & ".join(row) + r" \\" for row in zip(*cells)),
        r"\hline",
        r"\end{tabular}",
    ]


class Summary(Immutable):
    """A description of a result, as its ``summary`` method returns it.

    Print it for text, end a notebook's cell with it for HTML, or call :meth:`to_latex`. Names from
    the data stay plain text in all three.

    Parameters
    ----------
    _title : str
        The heading.
    _facts : sequence of pairs of str
        The name and the text of each line under it.
    _tables : sequence of pairs of str and DataFrame
        Each table with its caption.
    _notes : sequence of str
        The warnings that the result gave.

    Examples
    --------
    >>> import gmstats as gm
    >>> model = gm.fit_crf("vote ~ party_id", gm.datasets.load("election_survey"))
    >>> str(model.summary()).splitlines()[0]
    'Logistic regression'
    """

    _title: str
    _facts: Sequence[tuple[str, str]]
    _tables: Sequence[tuple[str, pd.DataFrame]]
    _notes: Sequence[str]

    def __init__(
        self,
        _title: str,
        _facts: Sequence[tuple[str, str]],
        _tables: Sequence[tuple[str, pd.DataFrame]],
        _notes: Sequence[str],
    ) -> None:
        self._set(_title=_title, _facts=_facts, _tables=_tables, _notes=_notes)

    def _amended(
        self, *, more_facts: Sequence[tuple[str, str]], tables: Sequence[tuple[str, pd.DataFrame]]
    ) -> "Summary":
        return self._with(_facts=[*self._facts, *more_facts], _tables=tables)

    def __repr__(self) -> str:
        width = max(len(name) for name, _ in self._facts)
        lines = [self._title, "=" * len(self._title)]
        lines += [f"{name:<{width}}  {value}" for name, value in self._facts]
        for caption, table in self._tables:
            lines += ["", caption, *_text_table(table)]
        if self._notes:
            lines.append("")
        lines += [_wrap(f"Note: {note}", indent=2) for note in self._notes]
        return "\n".join(lines)

    def to_html(self) -> str:
        """Write the summary as HTML.

        Returns
        -------
        str
            One ``div`` element, without scripts or style sheets.

        Examples
        --------
        >>> import gmstats as gm
        >>> model = gm.fit_crf("vote ~ party_id", gm.datasets.load("election_survey"))
        >>> model.summary().to_html().count("<table>")
        2
        """
        facts = "".join(
            f"<tr>{_html_element(name, 'th')}{_html_element(value, 'td')}</tr>"
            for name, value in self._facts
        )
        parts = [_html_element(self._title, "h4"), f"<table>{facts}</table>"]
        for caption, table in self._tables:
            parts += [_html_element(caption, "h5"), _html_table(table)]
        parts += [_html_element(f"Note: {note}", "p") for note in self._notes]
        return "<div>" + "\n".join(parts) + "</div>"

    def to_latex(self) -> str:
        r"""Write the summary as LaTeX.

        Returns
        -------
        str
            Text and ``tabular`` environments for the body of a document. They need no package.

        Examples
        --------
        >>> import gmstats as gm
        >>> model = gm.fit_crf("vote ~ party_id", gm.datasets.load("election_survey"))
        >>> print(model.summary().to_latex())  # doctest: +ELLIPSIS
        \begin{center}
        \textbf{Logistic regression}
        ...
        \end{center}
        """
        is_long = any(len(value) > _LONG_FACT for _, value in self._facts)
        alignment = r"lp{0.65\linewidth}" if is_long else "ll"
        gap = r"\par\medskip"
        lines = [r"\begin{center}", rf"\textbf{{{_latex_text(self._title)}}}", gap]
        lines.append(rf"\begin{{tabular}}{{{alignment}}}")
        lines += [rf"{_latex_text(name)} & {_latex_text(value)} \\" for name, value in self._facts]
        lines.append(r"\end{tabular}\par")
        lines.append(
            r"\footnotesize\setlength{\tabcolsep}{3pt}"
        )  # so that eight columns fit a page
        for caption, table in self._tables:
            lines += [gap, _latex_text(caption), r"\par\smallskip", *_latex_table(table)]
        lines.append(r"\end{center}")
        lines += [rf"\noindent Note: {_latex_text(note)}\par" for note in self._notes]
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        return self.to_html()

    def _repr_latex_(self) -> str:
        return self.to_latex()
