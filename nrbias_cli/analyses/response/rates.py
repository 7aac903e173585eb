"""AAPOR's response rates RR1 to RR6, weighted and unweighted (its Standard Definitions).

With I complete responses, P partial ones, N eligible nonrespondents and U units of unknown
eligibility, RR1 = I / (I + P + N + U), RR3 = I / (I + P + N + e U) and RR5 = I / (I + P + N).
RR2, RR4 and RR6 have I + P on top. Over several levels, such as schools and their students, the
overall rate is the product of each level's, and of the given rates of any earlier stages.

Weighted rates use the base weights after any second phase. Rates by size multiply those by a
measure of each unit's size.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from nrbias_cli.analyses.study import Analysis, Study
from nrbias_cli.common.arrays import Floats, Ints, Mask, divide
from nrbias_cli.common.errors import Key, at
from nrbias_cli.design.sample.building import checked_weights
from nrbias_cli.design.sample.status import Status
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
_COUNTS = ["respondents", "partials", "nonrespondents", "ineligible", "unknown"]


class _Outcomes(NamedTuple):
    status: Ints
    factors: dict[str, Floats | None]
    """What the base weights are multiplied by, if anything, for each value of `weights`."""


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
        self.outcomes = _outcomes(study)

    def run(self) -> list[Table]:
        table = TableBuilder(RESPONSE_RATES)
        self._add(table, self.outcomes, self.domains)
        for name, (reached, passed) in self._stages().items():
            status = np.where(passed, Status.RESPONDENT, Status.NONRESPONDENT)
            outcomes = self.outcomes._replace(status=status)
            self._add(table, outcomes, [Domain(STAGE, name, np.flatnonzero(reached))])
        if self.survey.substitutes:
            for name, after in (("before", False), ("after", True)):
                self._add(table, _outcomes(self.study, after), [Domain(SUBSTITUTION, name, None)])
        if self.study.parent or _options(self.study).earlier_stages:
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
            for weights, rates in by_weights.items():
                table.add(
                    **self._figures(domain, weights, rates),
                    e=np.nan if weights == "size" and self._lacks_sizes() else rates.value[6],
                    n=counts.sum(),
                    **dict(zip(_COUNTS, counts, strict=True)),
                )

    def _lacks_sizes(self) -> bool:
        """Whether ineligible rows lack a size, as they may where no rate needs e."""
        name = _options(self.study).size
        return bool(name and (self.survey.data.missing(name) & self.survey.sampled).any())

    def _add_overall(self, table: TableBuilder) -> None:
        names, study = {"": False}, self.study
        while study.parent and not study.survey.substitutes:
            study = study.parent
        if study.survey.substitutes:
            names["after substitution"] = True
        for name, after in names.items():
            for weights, rates in _overall(self.study, self.estimator, after).items():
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
    totals = np.bincount(status, study.survey.sample_weight, len(_COUNTS))
    # The group is the whole sample, so its totals serve for an `overall` e too.
    return float(aapor_rates(np.tile(totals, 2), _options(study).e)[_RATES.index("rr4")])


def rates_of_groups(
    study: Study, estimator: Estimator, groups: Sequence[Domain]
) -> Iterator[tuple[Quantity, int]]:
    """Each group's RR4 with base weights, and its number of rows that are not ineligible."""
    _, *by_group = _rates(study, estimator, _outcomes(study), [WHOLE_SAMPLE, *groups])
    for counts, rates in by_group:
        yield rates["base"][[_RATES.index("rr4")]], counts.sum() - counts[Status.INELIGIBLE]


def overall_response_rate(study: Study, estimator: Estimator) -> float:
    """The weighted RR4 over all levels and stages, before any substitution."""
    return float(_overall(study, estimator, False)["base"].value[_RATES.index("rr4")])


def _options(study: Study) -> Options:
    return study.spec.response_rates or Options.model_construct()


def _sizes(study: Study, name: str) -> Floats:
    """Each row's size. An ineligible row needs one only if e is estimated and used."""
    survey, needed = study.survey, study.survey.eligible
    if (unknown := survey.sampled & (survey.status == Status.UNKNOWN)).any():
        needed = survey.sampled if isinstance(_options(study).e, str) else needed | unknown
    if survey.substitutes:
        needed = needed | survey.substitutes.responded
    with at(("response_rates", "size")):
        hint = "Respondents and nonrespondents need a size of 0 or more, such as the frame's."
        return np.nan_to_num(checked_weights(name, survey.data, needed, hint))


def _outcomes(study: Study, after_substitution: bool = False) -> _Outcomes:
    """The rows' statuses, before or after substitution.

    After it, an original has its substitute's status, weight and size, if that responded.
    """
    survey, name = study.survey, _options(study).size
    status, ratios, source = survey.status, None, np.arange(len(survey.status))
    if after_substitution and (substitutes := survey.substitutes):
        source[substitutes.originals] = substitutes.rows
        status, ratios = status[source], np.ones(len(status))
        ratios[substitutes.originals] = substitutes.ratios
    factors = {"base": ratios, "none": divide(survey.sampled, survey.weight)}
    if name:
        factors["size"] = _sizes(study, name)[source] * (1 if ratios is None else ratios)
    return _Outcomes(status, factors)


def _rates(
    study: Study, estimator: Estimator, outcomes: _Outcomes, domains: Sequence[Domain]
) -> Iterator[tuple[Ints, dict[str, Quantity]]]:
    """Each domain's counts of rows by status, and its rates for each value of `weights`.

    The first domain is the whole of which the others are parts.
    """
    (status, factors), chain, e = outcomes, study.reference, _options(study).e
    matrix = Matrix([Block(status, values, 5) for values in factors.values()], len(status))
    positions, whole = sorted({0, chain.layout.sample}), None
    for by_position in estimator.totals(chain, positions, matrix, [d.rows for d in domains]):
        # An unweighted rate takes no factor from a second phase.
        totals = {
            weights: by_position[0 if weights == "none" else -1][5 * block : 5 * block + 5]
            for block, weights in enumerate(factors)
        }
        counts, whole = np.rint(totals["none"].value).astype(int), whole or totals
        if e == "overall":
            totals = {name: Quantity.stack([sums, whole[name]]) for name, sums in totals.items()}
        yield counts, {name: sums.map(lambda t: aapor_rates(t, e)) for name, sums in totals.items()}


def _overall(study: Study, estimator: Estimator, after_substitution: bool) -> dict[str, Quantity]:
    """The products of the rates of this level, of its earlier stages and of the levels above.

    In a product by size, a level that has no size takes part with its base weights.
    """
    outcomes = _outcomes(study, after_substitution)
    ((_, own),) = _rates(study, estimator, outcomes, [WHOLE_SAMPLE])
    earlier = math.prod(_options(study).earlier_stages.values())
    own = {name: rates.map(lambda values: earlier * values[:6]) for name, rates in own.items()}
    if not (study.parent and estimator.parent):
        return own
    above, products = _overall(study.parent, estimator.parent, after_substitution), {}
    for name in own | above:
        inherited = estimator.inherited(above.get(name, above["base"]))
        pair = Quantity.stack([own.get(name, own["base"]), inherited])
        products[name] = pair.map(lambda rates: rates[:6] * rates[6:])
    return products
