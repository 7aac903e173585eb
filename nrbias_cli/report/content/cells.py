"""The kinds of cell that tables share. A percentage's sign stands in its row's label."""

from __future__ import annotations

import math

from nrbias_cli.common.labels import Labels
from nrbias_cli.common.words import capitalized, p_text, percent
from nrbias_cli.report.content.exhibits import Cell
from nrbias_cli.report.content.figures import decimals_for, relative_bias, rounded, shown_value
from nrbias_cli.report.content.rows import is_suppressed
from nrbias_cli.report.content.wording import cell_label, with_level
from nrbias_cli.results.results import Results
from nrbias_cli.results.table import Row

_MOST_PERCENT = 999


def confidence(results: Results) -> str:
    return f"{100 * (1 - results.spec.test.alpha):g}%"


def text(name: str) -> Cell:
    return lambda row: str(row[name])


def number(name: str) -> Cell:
    return lambda row: float(row[name])


def fixed(name: str, decimals: int) -> Cell:
    return lambda row: rounded(row[name], decimals)


def count(name: str) -> Cell:
    return fixed(name, 0)


def rate(name: str) -> Cell:
    """A percentage without its sign, for a column whose header says `%`."""
    return lambda row: percent(row[name]).removesuffix("%")


def relative(row: Row) -> str:
    """The relative bias, which is without limit where the truth is near zero."""
    percentage = 100 * relative_bias(row)
    if abs(percentage) > _MOST_PERCENT:
        return f">{_MOST_PERCENT}" if percentage > 0 else f"<-{_MOST_PERCENT}"
    return rounded(percentage, 1, signed=True)


def estimate(name: str, signed: bool = False) -> Cell:
    return lambda row: rounded(shown_value(row, name), row["decimals"], signed)


def difference(name: str) -> Cell:
    return estimate(name, signed=True)


def between(low: str = "ci_low", high: str = "ci_high", signed: bool = False) -> Cell:
    first, last = estimate(low, signed), estimate(high, signed)
    return lambda row: f"{first(row)} to {last(row)}" if row[low] < row[high] else ""


def with_error(name: str = "estimate", se: str = "se") -> Cell:
    """An estimate with its standard error: `12.3 (0.45)`."""

    def cell(row: Row) -> str:
        size = shown_value(row, se)
        error = rounded(size, row["decimals"] + 1 if row["decimals"] else decimals_for(size, 2))
        return f"{estimate(name)(row)} ({error})" if error else str(estimate(name)(row))

    return cell


def of_other(key: str, cell: Cell) -> Cell:
    """The cell of another row about the same estimate, which this one holds under `key`."""
    return lambda row: (
        cell(row[key] | {name: row[name] for name in ("decimals", "power")}) if key in row else ""
    )


def p_value(name: str = "p_value") -> Cell:
    return lambda row: p_text(row[name])


def verdict(row: Row) -> str:
    return "Withheld" if is_suppressed(row) else capitalized(row["verdict"])


def term(row: Row) -> str:
    """A term with its level: `Sex: Male; Region: North`, or `Age by Sex: Male` for a slope."""
    labels: Labels = row["labels"]
    columns = labels.columns(row["term"])
    categories = [name for name in columns if name in labels.levels]
    if not (row.get("level") and labels.split(categories, row["level"])):
        return with_level(labels.heading(row["term"]), row.get("level", ""))
    amounts = [labels.heading(name) for name in columns if name not in categories]
    return " by ".join([*amounts, cell_label(labels, categories, row["level"])])


def step_heading(row: Row) -> str:
    return f"Scheme {row['labels'].quoted(row['scheme'])}, step {row['step']}"


def _degrees(row: Row) -> str:
    both = (row["df1"], row["df2"])
    return ", ".join(f"{round(df, 1):,g}" for df in both if not math.isnan(df))


F_TEST: dict[str, Cell] = {"F": fixed("f", 2), "Degrees of freedom": _degrees, "p": p_value()}


def t_test(results: Results, p: str = "p_adjusted") -> dict[str, Cell]:
    return {
        "Difference": difference("difference"),
        f"{confidence(results)} interval": between(signed=True),
        "p": p_value(p),
    }
