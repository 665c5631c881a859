"""One table as plain text, CSV, LaTeX or HTML. In each, a user's text stays text."""

import csv
import io
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from html import escape

from vrdist.analysis.naming import one_line
from vrdist.report.tex import DEFINITION, for_latex


class MathCell(str):
    """A cell that vrdist worded itself and that LaTeX sets as mathematics, such as `<= 4.4e-16`."""


@dataclass
class ReportTable:
    head: list[str]
    rows: list[list[str]]
    right: frozenset[int] = frozenset()  # the columns that hold numbers
    notes: list[str] = field(default_factory=list)

    def _grouped(self) -> list[list[str]]:
        """Return the rows with the first cell blank where it repeats."""
        firsts = [None, *(row[0] for row in self.rows)]
        return [
            ["" if row[0] == above else row[0], *row[1:]]
            for row, above in zip(self.rows, firsts, strict=False)
        ]

    def text(self) -> str:
        rows = [[one_line(cell) for cell in row] for row in (self.head, *self._grouped())]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        rows.insert(1, ["-" * width for width in widths])
        lines = (
            "  ".join(
                cell.rjust(width) if k in self.right else cell.ljust(width)
                for k, (cell, width) in enumerate(zip(row, widths, strict=True))
            ).rstrip()
            for row in rows
        )
        return "\n".join([*lines, *self.notes])

    def latex(self) -> str:
        """Return a `tabular` that needs the booktabs package."""
        columns = "".join("r" if k in self.right else "l" for k in range(len(self.head)))
        lines = [rf"\begin{{tabular}}{{{columns}}}", r"\toprule", _latex_row(self.head)]
        for row in self._grouped():
            lines += [r"\midrule"] * bool(row[0]) + [_latex_row(row)]
        lines.append(r"\bottomrule")
        for note in self.notes:
            cell = rf"p{{0.9\linewidth}}}}{{\footnotesize {_latex_cell(note)}"
            lines.append(rf"\multicolumn{{{len(self.head)}}}{{{cell}}} \\")
        preamble = [DEFINITION] * any(r"\vrdistchar" in line for line in lines)
        return "\n".join([*preamble, *lines, r"\end{tabular}", ""])

    def html(self) -> str:
        def kind(column: int, cell: str) -> str:
            return " class=number" if column in self.right else " class=prose" * (len(cell) > 45)

        def cells(tag: str, row: list[str]) -> str:
            return "".join(
                f"<{tag}{kind(k, cell)}>{_html_cell(cell)}</{tag}>" for k, cell in enumerate(row)
            )

        body = "".join(
            f"<tr{' class=first' if row[0] else ''}>{cells('td', row)}</tr>"
            for row in self._grouped()
        )
        notes = "".join(f"<p class=note>{escape(note)}</p>" for note in self.notes)
        head = f"<thead><tr>{cells('th', self.head)}</tr></thead>"
        return f"<div class=scroll><table>{head}<tbody>{body}</tbody></table></div>{notes}"


def _html_cell(cell: str) -> str:
    return escape(cell.replace("<=", "≤") if isinstance(cell, MathCell) else cell)


def _latex_row(row: list[str]) -> str:
    return " & ".join(map(_latex_cell, row)) + r" \\"


def _latex_cell(cell: str) -> str:
    if isinstance(cell, MathCell):
        powers = re.sub(r"e([-+]?\d+)", lambda m: rf" \times 10^{{{int(m[1])}}}", cell)
        return "$" + powers.replace("<=", r"\le").replace("*", "{}^{*}") + "$"
    return for_latex(cell)


def csv_text(rows: Sequence[Mapping[str, object]]) -> str:
    """Return CSV in which text that a spreadsheet would run as a formula follows an apostrophe."""

    def safe(value: object) -> object:
        if isinstance(value, str) and one_line(value).lstrip().startswith(("=", "+", "-", "@")):
            return "'" + value
        return value

    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(safe, rows[0]))
    writer.writerows(map(safe, row.values()) for row in rows)
    return text.getvalue()
