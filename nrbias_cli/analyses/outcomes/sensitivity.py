"""The range of bias under assumptions about nonrespondents, and tipping points."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from nrbias_cli.analyses.study import Analysis, Study
from nrbias_cli.common.arrays import Floats, Mask, divide
from nrbias_cli.common.errors import NrbiasError, at
from nrbias_cli.common.messages import Message, Number, Omission
from nrbias_cli.common.words import listed_quoted, percent, quoted
from nrbias_cli.fitting.terms import Cells
from nrbias_cli.inference.estimands.statistics import MEAN
from nrbias_cli.results.schemas.outcomes import SENSITIVITY, TIPPING_POINTS
from nrbias_cli.results.table import Table, TableBuilder
from nrbias_cli.spec.fields import columns_in
from nrbias_cli.spec.root import Spec
from nrbias_cli.weighting.coverage import covered_row_weights

_KEY = ("sensitivity",)
_UNEVEN_ANSWERS = 0.1
"""Cells whose rates of missing answers differ by more than this are misweighted."""


class Sensitivity(Analysis):
    """The bias of a scheme's means under assumptions about the nonrespondents' means.

    If cell c's nonrespondents have the mean a_c, the true mean is sum_c (r_c y_c + s_c a_c).

    y_c is its respondents' mean, and r_c and s_c are the two groups' shares of all the weight. The
    weights are the reference's, raked to the scheme's outside totals, so that a gap between those
    and the sample is not put on nonrespondents. The bias is the scheme's estimate less that sum.

    The scheme implies a_c = y_c + d, with the d that makes the bias zero. Multiples are of that.
    """

    @staticmethod
    def wanted(spec: Spec) -> object:
        return spec.sensitivity

    def __init__(self, study: Study) -> None:
        super().__init__(study)
        assert self.spec.sensitivity
        self.options = options = self.spec.sensitivity
        self.scheme = self.choose_scheme(options.scheme, _KEY)
        self.chain = study.schemes[self.scheme]
        self.measures = measures = study.followed_up(
            options.variables, _KEY, list(options.tipping), self.warnings
        )
        data, sample = self.survey.data, study.reference.row_has_weight()
        self.weights = covered_row_weights(
            self.chain, self.chain.layout.reference, self.chain.final
        )
        with at((*_KEY, "cells")):
            data.require(
                columns_in(options.cells), sample, "Cells must be known for the whole sample."
            )
            cells = Cells.of(data, options.cells, sample)
            self.cells = cells.groups
            self.shares = self.cells.sum(self.weights * ~self.survey.responded) / self.weights.sum()
            self.known = self.cells.sum(self.weights) / self.weights.sum() - self.shares
            for name in (name for name in measures.spans if not study.is_filtered(name)):
                answered = self.cells.sum(self.survey.responded & ~data.missing(name))
                if (empty := (answered == 0) & (self.shares + self.known != 0)).any():
                    cell = cells.describe(int(np.argmax(empty)))
                    lack = Message("no respondent in ", cell, f" has {quoted(name)}.")
                    raise NrbiasError(lack, "Use fewer cells.")
                if options.cells:
                    self._warn_of_missing_answers(name)
        if filtered := list(filter(study.is_filtered, measures.spans)):
            message = Omission(
                f"the sensitivity analyses leave out {listed_quoted(filtered)}, which only some "
                "respondents were asked."
            )
            self.warnings.add(message, _KEY)
        if not self.shares.any():
            message = Omission(
                "the range of bias and any tipping points are left out, since there are no "
                "nonrespondents to make assumptions about."
            )
            self.warnings.add(message, _KEY)
        self.thresholds = np.full(measures.count, np.nan)
        for name, given in options.tipping.items():
            with at((*_KEY, "tipping", name)):
                self.thresholds[measures.spans[name]] = measures.by_level(name, given)

    def _warn_of_missing_answers(self, name: str) -> None:
        responded = self.weights * self.survey.responded
        lacking = self.cells.sum(responded * self.survey.data.missing(name))
        rates = divide(lacking, self.cells.sum(responded))[self.shares + self.known != 0]
        if np.ptp(rates) > _UNEVEN_ANSWERS:
            message = Message(
                f"{quoted(name)} is missing for ",
                Number(percent(rates.min()), "fewer"),
                " of the respondents in one cell and ",
                Number(percent(rates.max()), "more"),
                " in another. The estimate leaves those out, and the effect is counted in the "
                "mean that it implies for nonrespondents.",
            )
            self.warnings.add(message, (*_KEY, "cells"))

    def run(self) -> list[Table]:
        if not self.shares.any():
            return []
        measures = self.measures
        ranges, tipping = TableBuilder(SENSITIVITY), TableBuilder(TIPPING_POINTS)
        means = measures.estimate(self.estimator.total(self.chain, measures.matrix), MEAN)
        errors, sds = means.se(), measures.moments(np.abs(self.chain.row_weights())).sd
        for span, values, known in measures.pieces(1):
            if self.study.is_filtered(measures.variables[span.start]):
                continue
            answered = self.survey.responded & (known[0] > 0)
            for index, y in enumerate(values, span.start):
                estimate, threshold = means.value[index], self.thresholds[index]
                keys = {
                    "scheme": self.scheme,
                    "variable": measures.variables[index],
                    "level": measures.levels[index],
                }
                cell_means = divide(
                    self.cells.sum(self.weights * answered * y),
                    self.cells.sum(self.weights * answered),
                )
                for figures in self._ranges(y, answered, cell_means, estimate):
                    figures["standardized_bias"] = figures["bias"] / (sds[index] or np.nan)
                    ranges.add(**keys, estimate=estimate, se=errors[index], **figures)
                if not np.isnan(threshold):
                    figures = self._tipping(y[answered], cell_means, estimate, threshold)
                    tipping.add(**keys, estimate=estimate, threshold=threshold, **figures)
        return [ranges.table(), tipping.table()]

    def _ranges(
        self, y: Floats, answered: Mask, means: Floats, estimate: float
    ) -> Iterator[dict[str, Any]]:
        binary = bool(np.isin(y[answered], (0, 1)).all())
        implied = self._implied(means, estimate, y[answered].min() >= 0, binary)
        least, most = np.minimum(implied, 0), np.maximum(implied, 1)
        if not binary:
            least, most = least - np.inf, most + np.inf
        assumed = [
            ("multiple", m, np.clip(m * implied, least, most)) for m in self.options.multiples
        ]
        if not binary and self.options.percentiles:
            percentiles = self._percentiles(y, answered)
            assumed += [
                ("percentile", q, line)
                for q, line in zip(self.options.percentiles, percentiles, strict=True)
            ]
        for assumption, value, assumed_means in assumed:
            bias = float(self.shares @ (implied - assumed_means))
            yield {
                "assumption": assumption,
                "value": float(value),
                "assumed": estimate - bias,
                "bias": bias,
                "relative_bias": bias / (estimate - bias) if estimate != bias else np.nan,
            }

    def _implied(
        self, means: Floats, estimate: float, never_negative: bool, binary: bool
    ) -> Floats:
        """The nonrespondents' mean a_c that the scheme implies in each cell.

        If some lie where no row could, all are drawn in towards their mean.
        """
        overall = (estimate - self.known @ means) / self.shares.sum()
        spread = (means - self.shares @ means / self.shares.sum()) * (self.shares != 0)
        room = [1.0]
        if never_negative and spread.min() < 0:
            room.append(overall / -spread.min())
        if binary and spread.max() > 0:
            room.append((1 - overall) / spread.max())
        return overall + max(min(room), 0) * spread

    def _percentiles(self, y: Floats, answered: Mask) -> Floats:
        """Each cell's weighted percentiles of y among respondents. Shape (percentiles, cells).

        A percentile is the least y at which the weighted distribution reaches it.
        """
        y, cells, weights = y[answered], self.cells.codes[answered], self.weights[answered]
        order = np.lexsort((y, cells))
        percentiles = np.zeros((len(self.options.percentiles), self.cells.size))
        for rows in np.split(order, np.flatnonzero(np.diff(cells[order])) + 1):
            reached = np.cumsum(weights[rows]) / weights[rows].sum()
            positions = np.searchsorted(reached, np.array(self.options.percentiles) / 100 - 1e-12)
            percentiles[:, cells[rows[0]]] = y[rows[np.minimum(positions, len(rows) - 1)]]
        return percentiles

    def _tipping(
        self, seen: Floats, means: Floats, estimate: float, threshold: float
    ) -> dict[str, Any]:
        share = self.shares.sum()
        # What the scheme's estimate takes the nonrespondents' mean to be.
        expected = (estimate - self.known @ means) / share
        shift = (threshold - estimate) / share
        possible = seen.min() <= expected + shift <= seen.max()
        return {
            "nonrespondent_mean": expected + shift,
            "shift": shift,
            "multiple": (expected + shift) / expected if expected else np.nan,
            "note": "" if possible else "this mean lies outside the range that respondents report",
        }
