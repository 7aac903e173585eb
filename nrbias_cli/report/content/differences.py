"""Sentences and tables on groups compared, for the groups of one job and for stored runs alike.

A difference says which bias is higher, not which is better. So a sentence gives both biases.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence, Set
from dataclasses import dataclass

from nrbias_cli.common.labels import Labels, in_quotes
from nrbias_cli.common.words import capitalized, counted, percent
from nrbias_cli.report.content import cells
from nrbias_cli.report.content.exhibits import SMALLEST_P, Cell, Selection, exhibit
from nrbias_cli.report.content.figures import amount_text, power_for, rounded, size_of_figures
from nrbias_cli.report.content.rows import described, is_suppressed, stated
from nrbias_cli.report.content.wording import (
    MOST_NAMED,
    corrected_text,
    p_clause,
    row_label,
    some_of,
    subject,
    with_level,
)
from nrbias_cli.report.document import TextTable
from nrbias_cli.results.columns import RUN, TREND
from nrbias_cli.results.schemas.differences import (
    ADJUSTED_R,
    NOT_IN_RUN,
    R_INDICATOR,
    RESPONSE_RATE,
)
from nrbias_cli.results.table import Row, Table
from nrbias_cli.results.verdicts import SUPPRESSED
from nrbias_cli.spec.analyses import Test

METHOD = (
    "Biases were compared by t tests of their differences (see Lohr, Riddles and Morganstein 2016, "
    "section 5). A trend is the unweighted least-squares slope."
)
_INDICATORS = {RESPONSE_RATE: "response rate", ADJUSTED_R: "R-indicator net of chance"}
_HEADERS = {
    RESPONSE_RATE: "Response rate (%)",
    R_INDICATOR: "R-indicator",
    ADJUSTED_R: "R-indicator, net of chance",
}
_FLAGGED_FIRST = Selection(
    lambda row: (not row["flagged"], SMALLEST_P.rank(row)), "those with the strongest evidence"
)


@dataclass(frozen=True)
class Compared:
    """The tables of a comparison, by name, and what is needed to word them."""

    tables: Mapping[str, Table]
    options: Test
    labels: Labels
    zero_one_variables: Set[str] = frozenset()

    def _rows(self, table: str, **equal: object) -> list[Row]:
        return self.tables[table].rows(**equal) if table in self.tables else []

    def bias_rows(self, scheme: str) -> list[Row]:
        """A scheme's distinct differences. `term` and `group` name what is compared."""
        rows = self._rows("bias_differences", scheme=scheme, mirror=False)
        for row in rows:
            row |= {"term": row["by"], "group": row["domain"]}
            row |= {"by": row.get("subgroup_by", ""), "domain": row.get("subgroup", "")}
            described(row, self.labels, self.zero_one_variables)
            row["power"] = 0 if row["is_share"] else power_for(size_of_figures(row))
        return rows

    def _response_rows(self, indicator: str) -> list[Row]:
        rows = self._rows("response_differences", indicator=indicator, mirror=False)
        shown = {"is_share": indicator == RESPONSE_RATE, "power": 0}
        return [row | shown | {"term": row["by"], "group": row["domain"]} for row in rows]

    def _between(self, rows: Sequence[Row]) -> str:
        terms = list(dict.fromkeys(row["term"] for row in rows))
        return "between the runs" if terms == [RUN] else f"by {self.labels.listed(terms)}"

    def _name(self, row: Row, group: str) -> str:
        group = self._group(row["term"], group)
        return (
            f"in {in_quotes(group)}"
            if row["term"] == RUN
            else f"where {self.labels(row['term'])} is {in_quotes(group)}"
        )

    def _group(self, term: str, name: str) -> str:
        return ", ".join(words for _, words in self.labels.of_cell(self.labels.columns(term), name))

    def _trend(self, row: Row, size: str) -> str:
        unit = "the runs' names" if row["term"] == RUN else self.labels(row["term"])
        return f"goes {'up' if row['difference'] > 0 else 'down'} by {size} per unit of {unit}"

    def bias_findings(self, scheme: str, opening: str) -> Iterator[str]:
        """What was found under one scheme. The `opening` words say which weights are meant."""
        if not (rows := self.bias_rows(scheme)):
            return
        tested = stated(rows, "p_value")
        flagged = sorted((row for row in tested if row["flagged"]), key=SMALLEST_P.rank)
        if not tested:
            yield f"{opening}, no difference in bias {self._between(rows)} could be tested."
        elif flagged:
            share = some_of(len(flagged), len(tested), "comparison")
            yield f"{opening}, the bias differs {self._between(flagged)} in {share} tested."
        else:
            yield (
                f"{opening}, no difference in bias {self._between(tested)} was flagged in "
                f"{counted(len(tested), 'comparison')}."
            )
        yield from map(self._bias_sentence, flagged[:MOST_NAMED])
        if unflagged := sum(row["p_adjusted"] < self.options.alpha for row in tested) - len(
            flagged
        ):
            yield (
                f"In {counted(unflagged, 'comparison')}, a significant difference is not flagged, "
                "because of outside totals or of further conditions."
            )
        withheld = sum(map(is_suppressed, rows))
        if tested and (untested := len(rows) - len(tested) - withheld):
            yield f"There is no test in {counted(untested, 'further comparison')}."
        if withheld:
            yield f"That leaves out {counted(withheld, 'comparison')} {SUPPRESSED}."

    def _bias_sentence(self, row: Row) -> str:
        opening, p = f"The bias in {subject(row)}", p_clause(row["p_adjusted"])
        if row["group"] == TREND:
            return f"{opening} {self._trend(row, amount_text(row, 'difference'))} ({p})."
        ours, theirs = (_signed_amount(row, name) for name in ("bias", "baseline_bias"))
        return (
            f"{opening} is {ours} {self._name(row, row['group'])}, against {theirs} "
            f"{self._name(row, row['baseline'])} ({p})."
        )

    def response_findings(self) -> Iterator[str]:
        for indicator, name in _INDICATORS.items():
            tested = stated(self._response_rows(indicator), "p_value")
            flagged = sorted((row for row in tested if row["flagged"]), key=SMALLEST_P.rank)
            if tested and not flagged:
                yield f"No difference in the {name} was found {self._between(tested)}."
            for row in flagged[:MOST_NAMED]:
                yield f"The {name} {self._response_clause(row)} ({p_clause(row['p_adjusted'])})."
            if rest := len(flagged[MOST_NAMED:]):
                yield f"It differs in {counted(rest, 'further comparison')}."

    def _response_clause(self, row: Row) -> str:
        if row["group"] == TREND:
            return self._trend(row, amount_text(row, "difference"))
        groups = self._rows("group_response", indicator=row["indicator"], by=row["term"])
        values = {group["domain"]: group["estimate"] for group in groups}
        ours, theirs = (
            f"{percent(values[name]) if row['is_share'] else rounded(values[name], 3)} "
            f"{self._name(row, name)}"
            for name in (row["group"], row["baseline"])
        )
        return f"is {ours}, against {theirs}"

    def _contrast(self, row: Row) -> str:
        group, baseline = (self._group(row["term"], row[name]) for name in ("group", "baseline"))
        text = "Trend" if row["group"] == TREND else f"{group} less {baseline}"
        return self._within(row["term"], text)

    def _within(self, term: str, text: str) -> str:
        return text if term == RUN else with_level(self.labels.heading(term), text)

    def _test_columns(self) -> dict[str, Cell]:
        return {
            "Difference": cells.difference("difference"),
            f"{100 * (1 - self.options.alpha):g}% interval": cells.between(signed=True),
            "p": cells.p_value("p_adjusted"),
            "Flagged": lambda row: "Yes" if row["flagged"] else "",
        }

    def _footnote(self, rows: Sequence[Row]) -> str:
        has_trend = any(row["group"] == TREND for row in rows)
        trend = " A trend is the change per unit." if has_trend else ""
        guarded = " guarded against small counts," if self.options.guard else ""
        return f"p is the t test's,{guarded} {corrected_text(self.options)}.{trend}"

    def bias_table(self, scheme: str, which_weights: str) -> TextTable:
        """Estimates that a run lacks are left to a list of their own."""
        rows = [row for row in self.bias_rows(scheme) if row["note"] != NOT_IN_RUN]
        return exhibit(
            f"Differences in bias {which_weights}",
            "bias_differences",
            rows,
            {
                "Estimate": row_label,
                "Bias": cells.difference("bias"),
                "Baseline's bias": cells.difference("baseline_bias"),
                **self._test_columns(),
            },
            footnote="A positive difference means a higher bias, which may be nearer to zero or "
            f"further from it. {self._footnote(rows)}",
            heading=self._contrast,
            keep=_FLAGGED_FIRST,
        )

    def response_tables(self) -> Iterator[TextTable]:
        rows = [described(row, self.labels) for row in self._rows("group_response")]
        noun = "run" if rows and rows[0]["by"] == RUN else "group"
        yield exhibit(
            f"Response in each {noun}",
            "group_response",
            rows,
            {
                capitalized(noun): lambda row: self._within(
                    row["by"], self._group(row["by"], row["domain"])
                ),
                "Estimate": _indicator("estimate"),
                "Standard error": _indicator("se"),
            },
            heading=lambda row: _HEADERS[row["indicator"]],
        )
        for indicator, name in _INDICATORS.items():
            rows = self._response_rows(indicator)
            unit = ", in percentage points" if indicator == RESPONSE_RATE else ""
            yield exhibit(
                f"Differences in the {name}{unit}",
                "response_differences",
                rows,
                {"Comparison": self._contrast, **self._test_columns()},
                footnote=self._footnote(rows),
                keep=_FLAGGED_FIRST,
            )


def _indicator(name: str) -> Cell:
    rate, other = cells.rate(name), cells.fixed(name, 3)
    return lambda row: (rate if row["indicator"] == RESPONSE_RATE else other)(row)


def _signed_amount(row: Row, name: str) -> str:
    return f"{'+' if row[name] > 0 else '-'}{amount_text(row, name)}" if row[name] else "zero"
