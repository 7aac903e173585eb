"""What estimates, schemes and tests are called, in the console and the report alike."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

from nrbias_cli.common.words import capitalized, counted, listed, p_text
from nrbias_cli.report.content.figures import POWERS
from nrbias_cli.results.results import Results
from nrbias_cli.results.table import Row
from nrbias_cli.spec.analyses import Test
from nrbias_cli.spec.root import UNADJUSTED
from nrbias_cli.spec.steps import Role

CORRECTIONS = {"holm": "Holm", "bonferroni": "Bonferroni", "bh": "Benjamini-Hochberg"}
MOST_NAMED = 4
"""A sentence names so many estimates, and counts the rest."""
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
    if not row.get("by"):
        return []
    names, categories = row["by"].split(":"), row["domain"].split(":")
    if len(names) != len(categories):
        names, categories = [row["by"]], [row["domain"]]
    return list(zip(names, categories, strict=True))


def categories_text(row: Row) -> str:
    """The categories of a row's domain, without their variables: `North, Female`."""
    return ", ".join(category for _, category in _domain(row))


def domain_label(row: Row) -> str:
    """A row's domain, for a table: `Region: North; Sex: Female`."""
    return "; ".join(
        f"{row['labels'].heading(name)}: {category}" for name, category in _domain(row)
    )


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
    return variable_label(row) + (f": {row['level']}" if row.get("level") else "")


def row_label(row: Row, with_domain: bool = True) -> str:
    """A row's estimate, unit and domain, for a table: `Tenure: Rent (%), in Region: North`."""
    text = f"{estimate_label(row)} ({unit(row)})"
    return f"{text}, in {domain_label(row)}" if with_domain and row.get("by") else text


def subject(row: Row) -> str:
    """A row's estimate, for a sentence: `the share with tenure “Rent” where region is “North”`."""
    labels, variable = row["labels"], row["variable"]
    name, kind = labels(variable), "share" if row["is_share"] else _statistic(row)
    is_prose = variable in labels.words and variable not in labels.from_file
    if row.get("level") and variable in labels.from_file:
        text = f"the {kind} with “{row['level']}” for {name}"
    elif row.get("level"):
        text = f"the {kind} with {name} “{row['level']}”"
    elif row["is_share"]:
        text = f"the rate of {name}" if is_prose else f"the share with {name} = 1"
    else:
        text = f"the {kind} {'' if is_prose and name[:1].islower() else 'of '}{name}"
    where = [f"{labels(by)} is “{category}”" for by, category in _domain(row)]
    return f"{text} where {' and '.join(where)}" if where else text


def _name_of_all(rows: Sequence[Row], is_whole: bool) -> str:
    """One name for some estimates of one variable. Empty if they are better named one by one."""
    name = str(rows[0]["labels"](rows[0]["variable"]))
    if is_whole:
        return name
    if len(rows) < _FEWEST_COUNTED:
        return ""
    are_categories = all(row["is_share"] and row["level"] and not row.get("by") for row in rows)
    return f"{len(rows):,} {'categories' if are_categories else 'estimates'} of {name}"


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
    """A table's note, without the name of a column that only the table's file has."""
    return f"{capitalized(note.replace('p_value', 'p'))}."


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
    return f"with the scheme “{results.labels(scheme)}”"


def opening(results: Results, scheme: str = "") -> str:
    """`under_scheme`, at the start of a sentence."""
    return capitalized(under_scheme(results, scheme))


def as_tested(results: Results) -> str:
    """Says which weights the main scheme's verdicts go by."""
    steps = enumerate(results.schemes[results.main_scheme], 1)
    factors = [number for number, step in steps if step.role is Role.KNOWN_FACTOR]
    if not factors:
        return under_scheme(results)
    noun = "factors" if factors[1:] else "factor"
    return f"after weighting without the {noun} of {numbered_steps(factors)}"


def numbered_steps(numbers: Sequence[int]) -> str:
    return f"{'steps' if numbers[1:] else 'step'} {listed(numbers)}"


def scheme_heading(results: Results, scheme: str) -> str:
    if scheme in (UNADJUSTED, results.main_scheme):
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
