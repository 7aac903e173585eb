"""Level of effort: the estimates that an earlier end of the fieldwork would have given.

Each is tested against the final estimate by t = difference / se, where se is that of the difference
itself, as in the bias test of Lohr et al. Early and late respondents are compared in the same way.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from nrbias_cli.analyses.multiplicity import corrected
from nrbias_cli.analyses.response.rates import response_rate
from nrbias_cli.analyses.study import Analysis, Study
from nrbias_cli.common.arrays import Ints, Mask
from nrbias_cli.common.errors import NrbiasError, at
from nrbias_cli.common.messages import Message, Number, Omission, Value, as_note
from nrbias_cli.common.words import quoted
from nrbias_cli.data.columns.clock import SECONDS_IN_DAY, date_seconds, parse_date, parse_duration
from nrbias_cli.data.columns.column import as_number
from nrbias_cli.design.sample.status import Status
from nrbias_cli.fitting.significance import TTests, t_tests
from nrbias_cli.inference.estimands.measures import Moments
from nrbias_cli.inference.estimands.statistics import MEAN
from nrbias_cli.inference.variance.quantity import Quantity
from nrbias_cli.inference.variance.response import WholeRowVariance
from nrbias_cli.results.schemas.outcomes import EARLY_LATE, EFFORT
from nrbias_cli.results.table import Table, TableBuilder
from nrbias_cli.spec.root import Spec
from nrbias_cli.weighting.chain import Chain, fit_chain

_KEY = ("effort",)
_MOST_CUTOFFS = 12
"""With more distinct times than this, the cut-offs are the deciles: each repeats the weighting."""


class _Means(NamedTuple):
    """Some means, once for their own standard errors and once for those of their differences.

    The two differ only under a finite population correction.
    """

    alone: Quantity
    in_contrasts: Quantity


def _least(one: Ints, other: Ints) -> Ints:
    """The smaller of two counts, unless that is of nobody."""
    return np.where((one > 0) & (other > 0), np.minimum(one, other), one + other)


class Effort(Analysis):
    """At each cut-off, later respondents become nonrespondents and the weighting is done again."""

    @staticmethod
    def wanted(spec: Spec) -> object:
        return spec.effort

    def __init__(self, study: Study) -> None:
        super().__init__(study)
        assert self.spec.effort
        self.options = options = self.spec.effort
        self.scheme = self.choose_scheme(options.scheme, _KEY)
        self.chain = study.schemes[self.scheme]
        self.contrasting = study.variance.estimator(self.notices, WholeRowVariance)
        self.measures = study.followed_up(options.variables, _KEY, (), self.warnings)
        nonrespondents = self.survey.eligible & ~self.survey.responded
        self.responded = self.chain.row_has_weight() & ~nonrespondents
        with at((*_KEY, "column")):
            data, responded = self.survey.data, self.responded
            data.require([options.column], responded, "Every respondent needs it.")
            data.require_time_order(options.column)
            self.factor = factor = data.factor(options.column)
            self.is_date = factor.date_format is not None
            # What nonrespondents have there, such as "never", is not looked at.
            levels = np.unique(factor.codes[responded]).tolist()
            times = np.full(len(factor.keys) + 1, np.nan)
            times[levels] = [self._time(factor.keys[level], is_in_data=True) for level in levels]
            self.times = times[factor.codes]
        names = {times[i]: factor.keys[i][: 10 if self.is_date else None] for i in levels}
        self.has_spread, self.cutoffs = len(names) > 1, dict[str, float]()
        if not self.has_spread:
            reason = f"{quoted(options.column)} is the same for all respondents"
            self.warnings.add(Omission(f"the level of effort is left out, since {reason}."), _KEY)
            return
        self._choose_cutoffs(names)
        if obstacle := self._obstacle_to_cutting():
            self.cutoffs = {}
            message = Omission(
                "the estimates at earlier cut-offs of the fieldwork are left out, since the scheme "
                f"{quoted(self.scheme)} {obstacle}. Early and late respondents are still compared."
            )
            self.warnings.add(message, _KEY)

    def _obstacle_to_cutting(self) -> str:
        """Why the scheme cannot be fitted as if the fieldwork had ended earlier, if it cannot."""
        if not self.chain.can_be_refitted:
            return "has a supplied weight, which cannot be made again"
        if (self.chain.row_has_weight() != self.responded).any():
            return "does not end with the final respondents"
        return ""

    def _choose_cutoffs(self, names: dict[float, str]) -> None:
        """Set the cut-offs, and who is early. `names` has the respondents' distinct times."""
        options, responded = self.options, self.responded
        used = np.sort(self.times[responded])
        distinct = np.unique(used)
        with at(_KEY):
            names |= {
                self._time(text): self._name(text)
                for text in [*(options.cutoffs or []), *filter(None, [options.late_after])]
            }
            if options.cutoffs:
                distinct = np.array([self._time(text) for text in options.cutoffs])
            elif len(distinct) > _MOST_CUTOFFS:
                distinct = used[np.arange(1, 10) * len(used) // 10]
            self.cutoffs = {
                names[m]: m for m in np.unique([*distinct[distinct < used[-1]], used[-1]]).tolist()
            }
            split = min(used[(len(used) - 1) // 2], used[used < used[-1]][-1])
            split = self._time(options.late_after) if options.late_after else split
            self.split_name, self.early = names[split], responded & (self.times <= split)
            if not used[0] <= split < used[-1]:
                raise NrbiasError(
                    "`late_after` leaves no early or no late respondents.", "Move it."
                )

    def _name(self, text: str) -> str:
        day = parse_date(text, self.factor.date_format or "") if self.is_date else None
        return day.date().isoformat() if day else text

    def _time(self, text: str, is_in_data: bool = False) -> float:
        """A time from the spec or from the data, as a number. Dates count by the day."""
        if self.is_date:
            seconds = date_seconds(text, self.factor.date_format or "")
            number = None if seconds is None else seconds // SECONDS_IN_DAY
        elif (number := as_number(text)) is None:
            number = parse_duration(text)
        if number is None:
            wanted = "a date" if self.is_date else "a number, or a date"
            shown = Value(text, self.options.column) if is_in_data else quoted(text)
            raise NrbiasError(
                Message(shown, f" is not {wanted} such as 2024-03-31."),
                "Correct it, or list it under data.missing.",
            )
        return number

    def _means(self, chain: Chain, among: Mask | None = None) -> _Means:
        rows, matrix = None if among is None else np.flatnonzero(among), self.measures.matrix
        alone = self.measures.estimate(self.estimator.total(chain, matrix, rows), MEAN)
        if not self.survey.fpc_removes_response_variance:
            return _Means(alone, alone)
        totals = self.contrasting.total(chain, matrix, rows)
        return _Means(alone, self.measures.estimate(totals, MEAN))

    def _tests(self, quantity: Quantity, final: _Means) -> TTests:
        size = self.measures.noise_scale(final.alone, final.alone.se(), MEAN)
        df = self.estimator.df(None, quantity.without_noise(size))
        return t_tests(quantity.value, quantity.se(), df, self.spec.test.alpha, size)

    def _contrast(
        self, first: _Means, second: _Means, final: _Means, late: Mask, moments: Moments
    ) -> dict[str, Any]:
        """The test of a difference that rests on how `late` respondents differ from the others."""
        tests = self._tests(first.in_contrasts - second.in_contrasts, final)
        groups = late, self.responded & ~late
        counts = np.minimum(*(self.measures.rows_with_value(group, None) for group in groups))
        return {"difference": tests.difference, **moments.marked(tests, counts)}

    def run(self) -> list[Table]:
        if not self.has_spread:
            return []
        measures, final = self.measures, self._means(self.chain)
        moments = measures.moments(np.abs(self.chain.row_weights()))
        keys = {"scheme": self.scheme, "variable": measures.variables, "level": measures.levels}
        by_cutoff, split = TableBuilder(EFFORT), TableBuilder(EARLY_LATE)
        for (name, cutoff), fewest in zip(self.cutoffs.items(), self._fewest(), strict=True):
            figures = self._at_cutoff(name, cutoff, final, moments)
            by_cutoff.add(cutoff=name, **keys, **figures, fewest=fewest)
        is_late = self.responded & ~self.early
        early, late = (self._means(self.chain, group) for group in (self.early, is_late))
        split.add(
            **keys,
            cutoff=self.split_name,
            early=early.alone.value,
            late=late.alone.value,
            fewest=self._fewest_beside(self.early),
            **self._contrast(early, late, final, is_late, moments),
        )
        tables = [by_cutoff, split] if self.cutoffs else [split]
        return [corrected(table.table(), self.spec.test.correction) for table in tables]

    def _fewest_beside(self, early: Mask) -> Ints:
        """The fewest rows behind the early or the late respondents' figures."""
        return _least(*map(self.measures.fewest_behind, (early, self.responded & ~early)))

    def _fewest(self) -> Iterator[Ints]:
        """The fewest rows behind each cut-off's figures.

        Those who responded since the cut-off before count as a group too, since the difference of
        the two estimates shows their values.
        """
        before, arrived = np.zeros((2, self.measures.count), int)
        for cutoff in self.cutoffs.values():
            early = self.responded & (self.times <= cutoff)
            count = self.measures.rows_with_value(early, None)
            before, arrived = count, np.where(count > before, count - before, arrived)
            is_final = (early == self.responded).all()
            fewest = self._fewest_beside(early)
            yield fewest if is_final else _least(fewest, arrived)

    def _at_cutoff(
        self, name: str, cutoff: float, final: _Means, moments: Moments
    ) -> dict[str, Any]:
        later = self.responded & (self.times > cutoff)
        figures = {
            "n_respondents": (self.responded & ~later).sum(),
            "response_rate": response_rate(self.study, self._status_without(later)),
            "final": final.alone.value,
        }
        try:
            means = self._means(self._cut(later)) if later.any() else final
        except NrbiasError as error:
            cause = error.problems[0].message
            shown = name if self.options.cutoffs else Number(name, "one cut-off")
            self.warnings.add(Message("at ", shown, ", ", cause, " That cut-off is blank."), _KEY)
            return figures | {"note": as_note("the weighting fails at this cut-off: ", cause)}
        tests = self._tests(means.alone, final)
        return figures | {
            "estimate": means.alone.value,
            "estimate_se": tests.se,
            "estimate_low": tests.ci_low,
            "estimate_high": tests.ci_high,
            **self._contrast(means, final, final, later, moments),
            **({} if later.any() else {"note": "the final estimate"}),
        }

    def _status_without(self, later: Mask) -> Ints:
        """The rows' statuses, with the `later` respondents as nonrespondents."""
        return np.where(later, Status.NONRESPONDENT, self.survey.status).astype(np.int8)

    def _cut(self, later: Mask) -> Chain:
        if not (self.responded & ~later).any():
            raise NrbiasError("nobody had responded yet.")
        status = self._status_without(later)
        # A stage that only final respondents pass must now leave the later ones out too.
        scheme = []
        for (key, step), position in zip(
            self.chain.scheme, self.chain.scheme_positions, strict=True
        ):
            is_last_stage = (self.chain.row_has_weight(position) == self.responded).all()
            scheme.append((key, step.at_final_response() if is_last_stage else step))
        if substitutes := self.survey.substitutes:
            early = ~later[substitutes.rows]
            substitutes = replace(
                substitutes, rows=substitutes.rows[early], ratios=substitutes.ratios[early]
            )
        return fit_chain(replace(self.survey, status=status, substitutes=substitutes), scheme)
