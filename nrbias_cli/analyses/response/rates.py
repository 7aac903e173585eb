"""AAPOR's response rates RR1 to RR6, weighted and unweighted (its Standard Definitions).

With I complete responses, P partial ones, N eligible nonrespondents and U units of unknown
eligibility, RR1 = I / (I + P + N + U), RR3 = I / (I + P + N + e U) and RR5 = I / (I + P + N).
RR2, RR4 and RR6 have I + P on top. Over several levels, such as schools and their students, the
overall rate is the product of each level's.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from nrbias_cli.analyses.study import Analysis, Study
from nrbias_cli.common.arrays import Floats, Ints, Mask, divide
from nrbias_cli.common.errors import Key
from nrbias_cli.design.sample.status import Status
from nrbias_cli.design.sample.survey import Survey
from nrbias_cli.fitting.matrix import Block, Matrix
from nrbias_cli.inference.estimands.domains import WHOLE_SAMPLE, Domain, find_domains
from nrbias_cli.inference.variance.estimator import Estimator
from nrbias_cli.inference.variance.quantity import Quantity
from nrbias_cli.results.columns import OVERALL, STAGE, SUBSTITUTION
from nrbias_cli.results.schemas.response import RESPONSE_RATES
from nrbias_cli.results.table import Table, TableBuilder
from nrbias_cli.spec.analyses import ResponseRates as Options
from nrbias_cli.spec.fields import Margin
from nrbias_cli.spec.root import Spec

_RATES = [f"rr{number}" for number in range(1, 7)]
_Outcomes = tuple[Ints, Floats | None]
"""The rows' statuses, and what their base weights are multiplied by, if anything."""
_WEIGHTS = ("base", "none")
_COUNTS = ["respondents", "partials", "nonrespondents", "ineligible", "unknown"]


def aapor_rates(totals: Floats, e: str | float) -> Floats:
    """RR1 to RR6 and e, from a group's five totals by status.

    e = eligible / (eligible + ineligible) is the share of unknown units taken to be eligible.
    Where it is `overall`, the whole sample's five totals follow the group's.
    """
    complete, partial, nonrespondent, _, unknown = totals[:5]
    eligible = complete + partial + nonrespondent
    known = totals[5:9] if e == "overall" else totals[:4]
    share = divide(known[:3].sum(axis=0), known.sum(axis=0), np.nan)
    if not isinstance(e, str):
        share = np.full(share.shape, e)
    bottoms = [eligible + unknown, eligible + share * unknown, eligible]
    rates = [
        divide(top, bottom, np.nan) for bottom in bottoms for top in (complete, complete + partial)
    ]
    return np.array([*rates, share])


class ResponseRates(Analysis):
    response_variance = None
    """A rate describes the response that there was."""

    @staticmethod
    def wanted(spec: Spec) -> object:
        return spec.response or spec.design.parent

    def __init__(self, study: Study) -> None:
        super().__init__(study)
        survey, terms = self.survey, enumerate(_options(study).by)
        by: dict[Key, Margin] = {("response_rates", "by", index): term for index, term in terms}
        self.domains = find_domains(survey.data, survey.eligible, by, self.warnings)

    def run(self) -> list[Table]:
        table = TableBuilder(RESPONSE_RATES)
        self._add(table, _outcomes(self.survey), self.domains)
        for name, (reached, passed) in self._stages().items():
            status = np.where(passed, Status.RESPONDENT, Status.NONRESPONDENT)
            self._add(table, (status, None), [Domain(STAGE, name, np.flatnonzero(reached))])
        if self.survey.substitutes:
            for name, after in (("before", False), ("after", True)):
                self._add(table, _outcomes(self.survey, after), [Domain(SUBSTITUTION, name, None)])
        if self.study.parent:
            self._add_overall(table)
        return [table.table()]

    def _stages(self) -> dict[str, tuple[Mask, Mask]]:
        """Who reached and who got through each stage of the fieldwork that some scheme has."""
        stages = {}
        for chain in self.study.schemes.values():
            contexts = [step.context for step in chain.steps[chain.layout.eligible :]]
            contexts = [context for context in contexts if context.removes_nonrespondents]
            if any(context.spec.fieldwork_stage for context in contexts):
                names = [
                    str(context.spec.fieldwork_stage or "final response") for context in contexts
                ]
                for index, (name, context) in enumerate(zip(names, contexts, strict=True)):
                    label = f"{name}, after {names[index - 1]}" if index else name
                    to_rows = chain.patterns.groups.spread
                    stages[label] = to_rows(context.has_weight), to_rows(context.keeps_weight)
        return stages

    def _add(self, table: TableBuilder, outcomes: _Outcomes, domains: Sequence[Domain]) -> None:
        by_domain = _rates(self.study, self.estimator, outcomes, domains)
        for domain, (counts, by_weights) in zip(domains, by_domain, strict=True):
            for weights, rates in zip(_WEIGHTS, by_weights, strict=True):
                table.add(
                    **self._figures(domain, weights, rates),
                    e=rates.value[6],
                    n=counts.sum(),
                    **dict(zip(_COUNTS, counts, strict=True)),
                )

    def _add_overall(self, table: TableBuilder) -> None:
        names, study = {"": False}, self.study
        while study.parent and not study.survey.substitutes:
            study = study.parent
        if study.survey.substitutes:
            names["after substitution"] = True
        for name, after in names.items():
            for weights, rates in zip(
                _WEIGHTS, _overall(self.study, self.estimator, after), strict=True
            ):
                table.add(**self._figures(Domain(OVERALL, name, None), weights, rates))

    def _figures(self, domain: Domain, weights: str, rates: Quantity) -> dict[str, Any]:
        errors = rates[:6].se()
        return {
            "by": domain.by,
            "domain": domain.name,
            "weights": weights,
            **dict(zip(_RATES, rates.value, strict=False)),
            **{f"{rate}_se": se for rate, se in zip(_RATES, errors, strict=True)},
            "df": self.estimator.df(domain.rows),
            "note": "too few units of known eligibility" if np.isnan(errors).any() else "",
        }


def response_rate(study: Study, status: Ints) -> float:
    """The whole sample's RR4 with base weights, if its rows had these statuses."""
    totals = np.bincount(status, study.survey.weight, len(_COUNTS))
    # The group is the whole sample, so its totals serve for an `overall` e too.
    return float(aapor_rates(np.tile(totals, 2), _options(study).e)[_RATES.index("rr4")])


def _options(study: Study) -> Options:
    return study.spec.response_rates or Options.model_construct()


def _outcomes(survey: Survey, after_substitution: bool = False) -> _Outcomes:
    """The rows' statuses, before or after substitution.

    After it, an original has its substitute's status and weight, if that responded.
    """
    if not (after_substitution and (substitutes := survey.substitutes)):
        return survey.status, None
    status, factors = survey.status.copy(), np.ones(len(survey.status))
    status[substitutes.originals] = status[substitutes.rows]
    factors[substitutes.originals] = substitutes.ratios
    return status, factors


def _rates(
    study: Study, estimator: Estimator, outcomes: _Outcomes, domains: Sequence[Domain]
) -> Iterator[tuple[Ints, list[Quantity]]]:
    """Each domain's counts of rows by status, and its weighted and unweighted rates.

    The first domain is the whole of which the others are parts.
    """
    per_row, e, whole = divide(np.array(1.0), study.survey.weight), _options(study).e, None
    (status, factors), spans = outcomes, (slice(0, 5), slice(5, 10))
    matrix = Matrix([Block(status, factors, 5), Block(status, per_row, 5)], len(status))
    for (totals,) in estimator.totals(study.reference, [0], matrix, [d.rows for d in domains]):
        whole = totals if whole is None else whole
        both = [totals[span] for span in spans]
        if e == "overall":
            both = [Quantity.stack([totals[span], whole[span]]) for span in spans]
        counts = np.rint(totals.value[5:]).astype(int)
        yield counts, [sums.map(lambda t: aapor_rates(t, e)) for sums in both]


def _overall(study: Study, estimator: Estimator, after_substitution: bool) -> list[Quantity]:
    """The products of the rates of this level and of those above it."""
    outcomes = _outcomes(study.survey, after_substitution)
    ((_, this_level),) = _rates(study, estimator, outcomes, [WHOLE_SAMPLE])
    if not (study.parent and estimator.parent):
        return this_level
    above = map(estimator.inherited, _overall(study.parent, estimator.parent, after_substitution))
    pairs = (Quantity.stack([a[:6], b[:6]]) for a, b in zip(this_level, above, strict=True))
    return [pair.map(lambda rates: rates[:6] * rates[6:]) for pair in pairs]
