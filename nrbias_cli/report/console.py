"""The summary for a terminal. Labels go in as plain text, never as markup."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from rich import box
from rich.cells import cell_len
from rich.console import RenderableType
from rich.table import Table as Grid
from rich.text import Text

from nrbias_cli.common.words import capitalized, printable
from nrbias_cli.report.content import bias_tables, cells
from nrbias_cli.report.content.bias_rows import after_weighting, distinct
from nrbias_cli.report.content.exhibits import exhibit
from nrbias_cli.report.content.wording import full_sample, level_name, row_label
from nrbias_cli.report.document import TextTable
from nrbias_cli.report.layout.blocks import in_parts
from nrbias_cli.report.sections import (
    hold_out,
    outcome_bias,
    outcomes,
    response_models,
    schemes,
)
from nrbias_cli.report.sections.registry import IN_CONSOLE
from nrbias_cli.report.summary.whole import summarize
from nrbias_cli.results.results import Results
from nrbias_cli.spec.root import UNADJUSTED

_MOST_ROWS = 15
"""The most rows of a table. More would push the answer off the screen."""
_NARROWEST_HEADER = 9
"""A header of this width is not worth breaking."""
_WIDTH, _NARROWEST_LABEL, _GAP = 80, 12, 2
"""A log's width, the least of it that labels can be read in, and the space between columns."""
_STRAIGHT_QUOTES = str.maketrans("“”", '""')
"""A log in an ASCII locale would spell curly ones as escapes."""


def plain(text: str, style: str = "") -> Text:
    return Text(printable(text).translate(_STRAIGHT_QUOTES), style)


def grid(headers: Sequence[str], rows: Sequence[Sequence[str | Text]], labels: int = 1) -> Grid:
    """A Rich table. Its first `labels` columns are text that may wrap, and figures never do."""
    table = Grid(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    lines = [[plain(cell) if isinstance(cell, str) else cell for cell in row] for row in rows]
    for index, header in enumerate(headers):
        if index < labels:
            table.add_column(plain(header), overflow="fold")
        else:
            width = max((line[index].cell_len for line in lines if line[index:]), default=0)
            table.add_column(_stacked(header, width), justify="right", no_wrap=True)
    for line in lines:
        table.add_row(*line)
    return table


def _stacked(header: str, width: int) -> Text:
    """A header, on as few lines as the width of its column's figures allows."""
    lines: list[str] = []
    for word in plain(header).plain.split():
        if lines and cell_len(f"{lines[-1]} {word}") <= max(width, _NARROWEST_HEADER):
            lines[-1] += f" {word}"
        else:
            lines.append(word)
    return Text("\n".join(lines))


def summary(results: Results) -> Iterator[RenderableType]:
    """Each level's summary, from the top: schools come before their students."""
    for place, level in enumerate(reversed(results.levels)):
        if place:
            yield ""
        yield plain(level_name(level), "bold")
        yield from _level(level)


def _level(results: Results) -> Iterator[RenderableType]:
    yield from _paragraphs(summarize(results).in_brief())
    yield from _table(_bias_table(results))
    yield from _table(schemes.table(results))
    yield from _paragraphs(list(schemes.gaps(results)))
    yield from _table(hold_out.table(results, _MOST_ROWS, with_notes=False))
    yield from _table(outcomes.brief_table(results, _MOST_ROWS))
    yield from _table(outcome_bias.brief_table(results, _MOST_ROWS))
    for findings in IN_CONSOLE:
        if sentences := list(findings(results)):
            yield ""
            yield from map(plain, sentences)
    yield from _table(response_models.tree_table(results, _MOST_ROWS))


def _paragraphs(texts: Sequence[str]) -> Iterator[RenderableType]:
    for text in filter(None, texts):
        yield from ("", plain(text))


def _table(table: TextTable) -> Iterator[RenderableType]:
    if table.rows:
        yield ""
        if table.caption:
            yield plain(table.caption, "bold")
        yield from map(_grid_of, in_parts(table, _fits))
        if table.footnote:
            yield plain(table.footnote, "dim")


def _fits(table: TextTable) -> bool:
    """Whether a table's figures leave room for its labels. If not, Rich would cut both short."""
    widths = []
    for at in range(table.label_columns, len(table.headers)):
        words = [*table.headers[at].split(), *(str(row[at]) for row in table.rows)]
        least = _NARROWEST_HEADER if " " in table.headers[at] else 0
        widths.append(max(least, *map(cell_len, words)))
    return sum(width + _GAP for width in widths) <= _WIDTH - _NARROWEST_LABEL


def _grid_of(table: TextTable) -> Grid:
    lines = [
        [
            plain(str(cell), "bold red" if (at, column) in table.strong_cells else "")
            for column, cell in enumerate(line)
        ]
        for at, line in enumerate(table.rows)
    ]
    for line, style in zip(lines, table.row_styles, strict=False):
        if style == "member":
            line[0].pad_left(2)
    return grid(table.headers, lines, table.label_columns)


def _bias_table(results: Results) -> TextTable:
    rows, is_adjusted = distinct(after_weighting(results)), results.main_scheme != UNADJUSTED
    return exhibit(
        "",
        "bias",
        rows,
        {
            "Estimate": row_label,
            capitalized(full_sample(results)): cells.estimate("reference"),
            **(
                {"Bias before": cells.of_other("before", bias_tables.starred)}
                if is_adjusted
                else {}
            ),
            "Bias after" if is_adjusted else "Bias": cells.difference("bias"),
            **bias_tables.verdict_columns(),
        },
        footnote=f"{bias_tables.key_to_stars(results, rows)}{bias_tables.remarks(results, rows)} "
        f"Variance is by {results.variance.description}.",
        keep=bias_tables.WORST,
        most=_MOST_ROWS,
        with_notes=False,
    )
