"""statsmodels' summary and table, rendered so that users' text stays text in every format."""

import html
import textwrap
from collections.abc import Callable, Iterable, Sequence
from itertools import zip_longest
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

from sdcp_sm.report import escape
from sdcp_sm.report.notation import Notation, figure, probability, ratio
from sdcp_sm.report.notes import Note

__all__ = ["Report", "Table", "coefficients", "facts", "figure", "probability", "ratio", "tails"]

WIDTH = 78


def _quoted(cell: str, separator: str) -> str:
    """Escape a cell for CSV. The module csv takes only separators of one character."""
    cell = escape.spreadsheet(cell)
    needed = '"' in cell or (separator.strip(" ") or separator) in cell
    return '"' + cell.replace('"', '""') + '"' if needed else cell


def _csv(rows: Iterable[Sequence[str]], separator: str = ",") -> str:
    return "\n".join(separator.join(_quoted(cell, separator) for cell in row) for row in rows)


def _text(cell: Any) -> str:
    """Return a cell's text. One that came from another table may hold a number, or be padded."""
    data = cell.data if isinstance(cell.data, str) else str(cell.format(0, "txt")).strip()
    return escape.one_line(data)


class Table(SimpleTable):  # type: ignore[misc]
    """A table of text. `align` has an ``l`` or an ``r`` for each column.

    It can be changed like any SimpleTable. With formatting options, statsmodels lays it out.
    """

    def __init__(
        self, title: str, rows: Iterable[Sequence[str]], align: str, headers: Sequence[str] = ()
    ) -> None:
        cells = [[escape.one_line(cell) for cell in row] for row in rows]
        headers = [escape.one_line(header) for header in headers]
        super().__init__(cells, headers or None, title=escape.one_line(title), data_aligns=align)

    @property
    def _title(self) -> str:
        title = self.title or ""
        return escape.one_line(title if isinstance(title, str) else str(title))

    @property
    def _cells(self) -> list[list[str]]:
        count = max(map(len, self), default=0)
        return [[*map(_text, row), *[""] * (count - len(row))] for row in self]

    @property
    def _head(self) -> int:
        return next((j for j, row in enumerate(self) if row.datatype != "header"), len(self))

    @property
    def _align(self) -> str:
        longest = max(reversed(self), key=len, default=())
        return "".join("l" if cell.alignment("txt") == "l" else "r" for cell in longest)

    @property
    def _widths(self) -> list[int]:
        return [max(map(len, column)) for column in zip(*self._cells, strict=True)]

    @property
    def natural_width(self) -> int:
        """The width as text, with two spaces between columns."""
        return sum(self._widths) + 2 * (len(self._align) - 1)

    def _escaped(self, safe: Callable[[str], str]) -> SimpleTable:
        """Return a plain SimpleTable of the escaped cells."""
        rows = [[safe(cell) for cell in row] for row in self._cells]
        table = SimpleTable(rows[self._head :], title=safe(self._title), data_aligns=self._align)
        for row in reversed(rows[: self._head]):
            table.insert_header_row(0, row)
        return table

    def as_text(self, width: int = WIDTH, **fmt_dict: Any) -> str:
        """Return the table as text."""
        if fmt_dict:
            return str(self._escaped(str).as_text(**fmt_dict))
        width, widths, align = max(width, self.natural_width), self._widths, self._align
        growing = [j for j, side in enumerate(align) if side == "r"] or [len(widths) - 1]
        for step in range(width - self.natural_width if widths else 0):
            widths[growing[step % len(growing)]] += 1
        lines = [
            "  ".join(
                cell.ljust(size) if side == "l" else cell.rjust(size)
                for cell, size, side in zip(row, widths, align, strict=True)
            ).rstrip()
            for row in self._cells
        ]
        lines[self._head : self._head] = ["-" * width] * bool(self._head)
        title = [self._title.center(width).rstrip()] * bool(self._title)
        return "\n".join([*title, "=" * width, *lines, "-" * width])

    def as_csv(self, **fmt_dict: Any) -> str:
        """Return the table as CSV, with `colsep` between the cells."""
        separator = (self.output_formats["csv"] | fmt_dict)["colsep"]
        if set(fmt_dict) - {"colsep"}:
            quoted = self._escaped(lambda cell: _quoted(cell, separator))
            return str(quoted.as_csv(**{"colsep": separator, "header_fmt": "%s", **fmt_dict}))
        return _csv([*[[self._title]] * bool(self._title), *self._cells], separator)

    def as_html(self, **fmt_dict: Any) -> str:
        """Return the table as HTML."""
        if fmt_dict:
            return str(self._escaped(_html).as_html(**fmt_dict))
        lines = ['<table class="simpletable" style="margin-bottom: 1em">']
        lines += [f"<caption>{_html(self._title)}</caption>"] * bool(self._title)
        sides = ["left" if side == "l" else "right" for side in self._align]
        for j, row in enumerate(self._cells):
            tag = "th" if j < self._head else "td"
            cells = (
                f'<{tag} style="text-align: {side}; padding: 0.2em 0.6em">{_html(cell)}</{tag}>'
                for cell, side in zip(row, sides, strict=True)
            )
            lines.append(f"<tr>{''.join(cells)}</tr>")
        return "\n".join([*lines, "</table>"])

    def as_latex_tabular(self, center: bool = True, **fmt_dict: Any) -> str:
        """Return the table as LaTeX. Like statsmodels' own, it needs the package booktabs."""
        if fmt_dict:
            options = {"replacements": {}, **fmt_dict}
            return str(self._escaped(escape.latex).as_latex_tabular(center, **options))
        rows = [" & ".join(map(escape.latex, row)) + r" \\" for row in self._cells]
        rows[self._head : self._head] = [r"\midrule"] * bool(self._head)
        # In a box of no width, a long title does not stretch the last column.
        bold = rf"\makebox[0pt]{{\textbf{{{escape.latex(self._title)}}}}}"
        title = [rf"\multicolumn{{{len(self._align)}}}{{c}}{{{bold}}} \\"] * bool(self._title)
        lines = [rf"\begin{{tabular}}{{{self._align}}}", *title, r"\toprule", *rows]
        lines += [r"\bottomrule", r"\end{tabular}"]
        return "\n".join([r"\begin{center}\small", *lines, r"\end{center}"] if center else lines)


def _html(text: str) -> str:
    """Escape for HTML. In a span of its own, a dollar sign starts no MathJax in a notebook."""
    return html.escape(text).replace("$", "<span>$</span>")


def facts(title: str, left: dict[str, str], right: dict[str, str]) -> Table:
    """Return two columns of names and values."""
    pairs = zip_longest(left.items(), right.items(), fillvalue=("", ""))
    rows = [[a and f"{a}:", b, c and f"{c}:", d] for (a, b), (c, d) in pairs]
    return Table(title, rows, "lrlr")


def tails(alpha: float) -> list[str]:
    """Return the headers of an interval's two bounds."""
    return [f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]


def coefficients(
    title: str,
    frame: pd.DataFrame,
    alpha: float,
    statistic: str = "z",
    among: pd.DataFrame | None = None,
) -> Table:
    """Return a table from columns for the estimate, its error, z, p and the two bounds.

    Tables that are parts of one frame, `among`, share their decimals.
    """
    headers = ["", "coef", "std err", statistic, f"P>|{statistic}|", *tails(alpha)]
    whole = (frame if among is None else among).to_numpy(float)
    shown = Notation.of(whole[:, [0, 1, 4, 5]], np.fmax(abs(whole[:, 0]), whole[:, 1]), whole[:, 1])
    ratios = Notation.of_ratios(whole[:, 2])
    rows = [
        [str(name), shown(coef), shown(error), ratios(z), probability(p), *map(shown, bounds)]
        for name, coef, error, z, p, *bounds in frame.itertuples()
    ]
    return Table(title, rows, "lrrrrrr", headers)


class Report(Summary):  # type: ignore[misc]
    """Tables, then paragraphs of notes."""

    def __init__(self, tables: Sequence[Table], notes: Iterable[Note]) -> None:
        super().__init__()
        self.tables = list(tables)
        self._facts = {escape.one_line(str(note)): escape.one_line(note.fact) for note in notes}
        self.add_extra_txt(list(self._facts))

    @property
    def _notes(self) -> list[str]:
        return str(self.extra_txt).split("\n") if self.extra_txt else []

    def __repr__(self) -> str:
        return self.as_text()

    def as_text(self) -> str:
        """Return the summary as text."""
        width = max([WIDTH, *(getattr(table, "natural_width", 0) for table in self.tables)])
        notes = [
            textwrap.fill(note, width, break_on_hyphens=False, break_long_words=False)
            for note in self._notes
        ]
        tables = [t.as_text(width) if isinstance(t, Table) else t.as_text() for t in self.tables]
        return "\n\n".join([*tables, *notes])

    def as_csv(self) -> str:
        """Return the summary as CSV."""
        notes = _csv([note] for note in self._notes)
        return "\n\n".join([*(table.as_csv() for table in self.tables), notes]) + "\n"

    def as_html(self) -> str:
        """Return the summary as HTML."""
        notes = [f"<p>{_html(note)}</p>" for note in self._notes]
        return "\n".join([*(table.as_html() for table in self.tables), *notes])

    def as_latex(self) -> str:
        """Return the summary as LaTeX, for a paper: of our notes, it has only the facts."""
        texts = (self._facts.get(note, note) for note in self._notes)
        notes = [rf"{{\noindent\footnotesize {escape.latex(text)}\par}}" for text in texts if text]
        return "\n\n".join([*(table.as_latex_tabular() for table in self.tables), *notes])

    def _repr_latex_(self) -> None:
        """Offer notebooks no LaTeX: they show the HTML, and MathJax cannot set a tabular."""
