"""Control totals, from a spec or a table, in the form that those from unit records have too.

That form maps a term's columns to a list of entries, each a total for some levels of those
columns. Levels are still texts: matching them with the data's is the weighting's job.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from nrbias_cli.common.errors import NrbiasError
from nrbias_cli.common.messages import Message, listed_values
from nrbias_cli.common.words import folded, listed_quoted
from nrbias_cli.data.files import Files, find_column, read_columns
from nrbias_cli.data.readers.base import Request
from nrbias_cli.spec.binding import split_term
from nrbias_cli.spec.sources import File


class Entry(NamedTuple):
    levels: tuple[str, ...]
    """A level for each categorical column of the term."""
    total: float


Given = dict[tuple[str, ...], list[Entry]]


def inline_totals(totals: Mapping[str, Any], columns: Sequence[str]) -> Given:
    def entries(value: Any, levels: tuple[str, ...]) -> Iterator[Entry]:
        if isinstance(value, dict):
            for level, inner in value.items():
                yield from entries(inner, (*levels, level))
        else:
            yield Entry(levels, value)

    return {split_term(term, columns): list(entries(value, ())) for term, value in totals.items()}


def table_totals(file: File, columns: Sequence[str], files: Files) -> Given:
    """Totals from a table of `variable, level, total`, or of some `columns` and `total`."""
    reader = files.open(file, [*columns, "variable", "level", "total"])
    long = all(find_column(reader, name) for name in ("variable", "level"))
    cells = ["variable", "level"] if long else [c for c in columns if find_column(reader, c)]
    if not cells or not find_column(reader, "total"):
        header = listed_values(reader.header)
        raise NrbiasError(
            Message(f"{reader.name} has the columns ", header, ", so it is no table of totals."),
            f"It needs {listed_quoted([*columns, 'total'], 9)}, or 'variable', 'level' and "
            "'total'. For unit records, write totals: {population: FILE}.",
        )
    requests = {name: Request(exact=True, verbatim=True) for name in cells} | {"total": Request()}
    table = read_columns(reader, requests, files.warnings)
    if (texts := table.columns["total"].texts) and all(text.endswith("%") for text in texts):
        shares = tuple(text.removesuffix("%").replace(",", ".") for text in texts)
        table.columns["total"] = replace(table.columns["total"], texts=shares, doubt=None)
    table.require(["total", *cells[:1]], None, "Fill it in, or remove the row.")
    levels_by_column = []
    for name in cells:
        factor = table.factor(name)
        spelled_out = (*factor.levels, "")
        levels_by_column.append([spelled_out[code] for code in factor.codes.tolist()])
    given: Given = {}
    spelled = {folded(name): name for name in columns}
    for *levels, total in zip(*levels_by_column, table.numbers("total").tolist(), strict=True):
        term = split_term(levels[0], columns) if long else tuple(cells)
        if long:
            term = tuple(spelled.get(folded(name), name) for name in term)
            levels = [part.strip() for part in levels[1].split(":", len(term) - 1)]
        given.setdefault(term, []).append(Entry(tuple(filter(None, levels)), total))
    return given


def covering_term(given: Given, columns: Sequence[str]) -> tuple[str, ...] | None:
    """The shortest of the terms with totals whose columns include these."""
    wanted = set(map(folded, columns))
    return min((term for term in given if wanted <= set(map(folded, term))), key=len, default=None)
