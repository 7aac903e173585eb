"""What estimates, schemes and tests are called, in the console and the report alike."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

from nrbias_cli.common.labels import Labels, in_quotes
from nrbias_cli.common.words import capitalized, counted, listed, p_text
from nrbias_cli.report.content.figures import POWERS
from nrbias_cli.results.results import Results
from nrbias_cli.results.table import Row
from nrbias_cli.spec.analyses import Test
from nrbias_cli.spec.root import SUBSTITUTED, UNADJUSTED
from nrbias_cli.spec.steps import Role

CORRECTIONS = {"holm": "Holm", "bonferroni": "Bonferroni", "bh": "Benjamini-Hochberg"}
MOST_NAMED = 4
"""A sentence names so many estimates, and counts the rest."""
_COLUMNS_IN_NOTES = {
    "p_value": "p",
    "p_guarded": "the guarded p",
    ", bias - totals_gap,": "",
    "totals_gap": "the gap from the outside totals",
    "the conditions of test.flag": "the further conditions",
}
_FEWEST_COUNTED = 3
"""From this number on, the estimates of one variable are counted and not named."""
_LONGEST_LIST = 160
"""The most characters in a list of names: about two lines, so that long names are fewer."""


def statistic_name(statistic: str) -> str:
    """A statistic in words: `median`, `90th percentile`."""
    if statistic[0] != "p":
        return statistic
    endings = {} if statistic[1:] in ("11", "12", "13") else {"1": "st", "2": "nd", "3": "rd"}
    return f"{statistic[1:]}{endings.get(statistic[-1], 'th')} percentile"


def _domain(row: Row) -> list[tuple[str, str]]:
    """The variables that make a row's domain, each with its category."""
    labels: Labels = row["labels"]
    return labels.of_cell(labels.columns(row["by"]), row["domain"]) if row.get("by") else []


def with_level(heading: str, level: str) -> str:
    """A column's heading and a level: `Tenure: Rent`, `Did you vote? Yes`."""
    if not level:
        return heading
    return f"{heading} {level}" if heading.endswith(("?", ":", ".")) else f"{heading}: {level}"


def cell_label(labels: Labels, columns: Sequence[str], cell: str) -> str:
    """A cell, for a table: `Region: North; Sex: Female`."""
    pairs = labels.of_cell(columns, cell)
    return "; ".join(with_level(labels.heading(name), level) for name, level in pairs)


def level_text(row: Row) -> str:
    """A row's level in words, such as `Yes` for 1."""
    return str(row["labels"].levels.get(row["variable"], {}).get(row["level"], row["level"]))


def categories_text(row: Row) -> str:
    """The category of a row's domain. Those of a crossing come with their variables."""
    pairs = _domain(row)
    return domain_label(row) if pairs[1:] else "".join(category for _, category in pairs)


def domain_label(row: Row) -> str:
    """A row's domain, for a table: `Region: North; Sex: Female`."""
    labels: Labels = row["labels"]
    return cell_label(labels, labels.columns(row["by"]), row["domain"]) if row.get("by") else ""


def _statistic(row: Row) -> str:
    return "number" if row.get("level") else statistic_name(row.get("statistic", "mean"))


def unit(row: Row) -> str:
    if row["is_share"]:
        return "%"
    power = f", {POWERS[row['power']].removesuffix('s')}s" if row["power"] else ""
    return _statistic(row) + power


def variable_label(row: Row) -> str:
    return str(row["labels"].heading(row["variable"]))


def estimate_label(row: Row) -> str:
    """A row's variable and level, for a table: `Tenure: Rent`."""
    return with_level(variable_label(row), level_text(row) if row.get("level") else "")


def row_label(row: Row, with_domain: bool = True) -> str:
    """A row's estimate, unit and domain, for a table: `Tenure: Rent (%), in Region: North`."""
    text = f"{estimate_label(row)} ({unit(row)})"
    return f"{text}, in {domain_label(row)}" if with_domain and row.get("by") else text


def subject(row: Row) -> str:
    """A row's estimate, for a sentence: `the share of “Rent” (tenure) where region is “North”`.

    No label is made a part of the grammar, since it may be a question.
    """
    labels, variable = row["labels"], row["variable"]
    text = f"the {_statistic(row)} of {labels(variable)}"
    if row.get("level") or row["is_share"]:
        kind, level = "share" if row["is_share"] else "number", "Yes"
        if row.get("level"):
            level = level_text(row)
        text = f"the {kind} of {in_quotes(level)} ({labels.unquoted(variable)})"
    where = [f"{labels(by)} is {in_quotes(category)}" for by, category in _domain(row)]
    return f"{text} where {' and '.join(where)}" if where else text


def _name_of_all(rows: Sequence[Row], is_whole: bool) -> str:
    """One name for some estimates of one variable. Empty if they are better named one by one."""
    name = str(rows[0]["labels"](rows[0]["variable"]))
    if is_whole:
        return name
    if len(rows) < _FEWEST_COUNTED:
        return ""
    are_categories = all(row["is_share"] and row["level"] and not row.get("by") for row in rows)
    return f"{name} ({len(rows):,} {'categories' if are_categories else 'estimates'})"


def named(rows: Sequence[Row], among: Sequence[Row] = ()) -> str:
    """The names of the first few estimates, and a count of the rest.

    A variable's name stands for its estimates if they are all that it has in `among`.
    """
    every, by_variable = Counter(row["variable"] for row in among), dict[str, list[Row]]()
    for row in rows:
        by_variable.setdefault(row["variable"], []).append(row)
    together = {
        name: _name_of_all(group, len(group) == every[name]) for name, group in by_variable.items()
    }
    names = Counter(together[row["variable"]] or subject(row) for row in rows)
    # "1 other" would take as long to read as its name.
    shown = list(names) if len(names) == MOST_NAMED + 1 else list(names)[:MOST_NAMED]
    while len(shown) > 1 and sum(map(len, shown)) > _LONGEST_LIST:
        shown.pop()
    rest = len(rows) - sum(names[name] for name in shown)
    parts = [*shown, counted(rest, "other estimate")] if rest else shown
    if len(parts) > 2 and any(", " in part or " and " in part for part in parts):
        return f"{'; '.join(parts[:-1])}; and {parts[-1]}"
    return listed(parts, len(parts))


def some_of(count: int, total: int, noun: str = "estimate") -> str:
    """A count out of a total: `2 of the 5 estimates`, `all 5 estimates`, `the one estimate`."""
    if count != total:
        none = "neither" if total == 2 else "none"
        return f"{f'{count:,}' if count else none} of the {counted(total, noun)}"
    return {1: f"the one {noun}", 2: f"both {noun}s"}.get(total, f"all {counted(total, noun)}")


def sentence(note: str) -> str:
    """A table's note for a reader: without the advice after its semicolon, or a column's name."""
    text = note.partition("; ")[0]
    for column, words in _COLUMNS_IN_NOTES.items():
        text = text.replace(column, words)
    return f"{capitalized(text)}."


def units(results: Results, count: int | None = None) -> str:
    """What the rows are, in the plural, or with their number: `schools`, `1 school`."""
    one, several = results.spec.report.units
    return several if count is None else counted(count, one, several)


def p_clause(p: float) -> str:
    return "p < 0.001" if p_text(p).startswith("<") else f"p = {p_text(p)}"


def leading_schemes(results: Results, most: int) -> list[str]:
    """The schemes to show if there is no room for all: `unadjusted`, the main one, then others."""
    return list(dict.fromkeys([UNADJUSTED, results.main_scheme, *results.schemes]))[:most]


def under_scheme(results: Results, scheme: str = "") -> str:
    """Says whose figures a sentence gives: by default the main scheme's."""
    if (scheme := scheme or results.main_scheme) == UNADJUSTED:
        return "without adjustment" if scheme == results.main_scheme else "before weighting"
    if scheme == results.main_scheme:
        return "after weighting"
    if scheme == SUBSTITUTED and results.spec.has_substitutes:
        return "with substitutes"
    return f"with the scheme {results.labels.quoted(scheme)}"


def opening(results: Results, scheme: str = "") -> str:
    """`under_scheme`, at the start of a sentence."""
    return capitalized(under_scheme(results, scheme))


def left_out(results: Results) -> str:
    """Words to follow "weighting", if the main scheme's verdicts leave out some of its steps."""
    steps = dict(enumerate(results.schemes[results.main_scheme], 1))
    if not (numbers := [number for number, step in steps.items() if not step.is_judged]):
        return ""
    if any(steps[number].role is not Role.KNOWN_FACTOR for number in numbers):
        return f" without {numbered_steps(numbers)}"
    return f" without the {'factors' if numbers[1:] else 'factor'} of {numbered_steps(numbers)}"


def as_tested(results: Results) -> str:
    """Says which weights the main scheme's verdicts go by."""
    return under_scheme(results) + left_out(results)


def numbered_steps(numbers: Sequence[int]) -> str:
    return f"{'steps' if numbers[1:] else 'step'} {listed(numbers)}"


def scheme_heading(results: Results, scheme: str) -> str:
    if scheme in (UNADJUSTED, results.main_scheme, SUBSTITUTED):
        return opening(results, scheme)
    return results.labels.heading(scheme)


def tolerance_text(test: Test) -> str:
    if isinstance(test.tolerance, dict):
        return "the tolerance"
    return f"{test.tolerance:g} standard deviation{'' if test.tolerance == 1 else 's'}"


def corrected_text(test: Test) -> str:
    if test.correction == "none":
        return "not corrected for multiple comparisons"
    return f"after the {CORRECTIONS[test.correction]} correction for multiple comparisons"


def t_test_note(results: Results) -> str:
    """The footnote of a table whose p is that of an unguarded t test, after the correction."""
    return f"p is the t test's, {corrected_text(results.spec.test)}."


def deciding_p(results: Results) -> str:
    """What the column p_adjusted is."""
    source = (
        "the t test's, guarded against small counts" if results.spec.test.guard else "the t test's"
    )
    return f"{source}, {corrected_text(results.spec.test)}"


def full_sample(results: Results) -> str:
    """What the respondents are tested against."""
    return "reference survey" if results.spec.reference else "full sample"


def weighted(results: Results) -> str:
    """The word to go before "response rate", or none if there are no base weights."""
    designs = (level.spec.design for level in results.levels)
    return "weighted " if any(design.weight or design.second_phase for design in designs) else ""


def level_name(results: Results) -> str:
    return results.spec.title or results.job
