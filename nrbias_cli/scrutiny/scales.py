"""Figures that are given on another scale than the one on which they are read."""

from __future__ import annotations

import numpy as np

from nrbias_cli.common.errors import NrbiasError, Warnings
from nrbias_cli.common.messages import Message, Number
from nrbias_cli.common.words import figure, quoted
from nrbias_cli.design.sample.survey import Survey
from nrbias_cli.spec.fields import walk
from nrbias_cli.spec.steps import TargetStep

_TIMES_TOO_SMALL = 20
"""No sample overstates a total by so much, and no population is so small that a mean would not."""
_NOTABLE_FRACTION = 0.15
"""Sampling fractions that differ by less than this give much the same standard errors."""
_FEWEST_IN_A_BENCHMARK = 20


def mean_among_totals(survey: Survey, warnings: Warnings) -> None:
    """Categories may be given as shares, but a number's entry is always its total."""
    data, sample = survey.data, survey.sample
    for key, step in walk(survey.spec, TargetStep):
        given = {} if key in sample.outside.tallies else sample.totals.get(key, {})
        sums = {term: sum(entry.total for entry in entries) for term, entries in given.items()}
        margins = [term for term in given if len(given[term][0].levels) == len(term)]
        if not (
            size := step.outside.population_size or max(map(sums.__getitem__, margins), default=0)
        ):
            continue
        for term in (
            term for term in given if term not in margins and data.columns.keys() >= set(term)
        ):
            numeric = [name for name in term if not data.is_categorical(name)]
            if (
                len(numeric) != 1
                or not (rows := survey.responded & ~data.missing(numeric[0])).any()
            ):
                continue
            values = data.numbers(numeric[0])[rows]
            expected = size * np.average(values, weights=survey.weight[rows])
            if values.min() >= 0 and 0 < sums[term] * _TIMES_TOO_SMALL < expected:
                warnings.add(
                    Message(
                        f"the figure for {quoted(':'.join(term))} is read as its total, and is far "
                        "below the ",
                        Number(figure(expected), "total"),
                        " that the respondents imply. If it is a share or a mean, multiply it by "
                        "the size of the population.",
                    ),
                    (*key, "totals"),
                )


def fpc_against_weights(survey: Survey, warnings: Warnings) -> None:
    """A row's weight is about 1 / f, for the fraction f that was sampled.

    A weight may be larger for a later stage or an adjustment, so f must be three times 1 / w, in a
    design that describes every stage. In any design, f = 1 - 1 / w is the correction itself.
    """
    design, rows = survey.spec.design, survey.drawn
    if not (design.fpc and design.weight):
        return
    fraction, implied = survey.removed_shares[rows], 1 / survey.weight[rows]
    differs = (np.abs(fraction - implied) > _NOTABLE_FRACTION) & (fraction > 0)
    is_complement = np.abs(fraction + implied - 1) < np.minimum(fraction, 1 - fraction) / 3
    last_stage = survey.second_stage.units if survey.second_stage else survey.psus
    is_too_large = (fraction > 3 * implied) & last_stage.unclustered
    if (wrong := differs & (is_complement | is_too_large)).mean() > 1 / 3:
        warnings.add(
            Message(
                f"{quoted(design.fpc)} says that ",
                Number(f"{np.median(fraction[wrong]):.1%}", "one share"),
                f" of the population was sampled, where the weights in {quoted(design.weight)} "
                "say ",
                Number(f"{np.median(implied[wrong]):.1%}", "another"),
                ". Standard errors follow `fpc`. It must be the fraction n/N or the size N, not "
                "1 - n/N or a size in thousands.",
            ),
            ("design", "fpc"),
        )


def benchmark_se_in_points(survey: Survey, warnings: Warnings) -> None:
    """A share p from n units has the variance p (1 - p) / n, so its se is never above 0.5."""
    data = survey.data
    for name, given in survey.spec.benchmarks.items():
        if isinstance(given.estimate, dict):
            shares = given.estimate
        elif np.isin(data.stored(name)[~data.missing(name)], (0, 1)).all():
            shares = {"": given.estimate}
        else:
            continue
        key, hint = ("benchmarks", name, "se"), "If it is in percentage points, divide it by 100."
        for level, share in shares.items():
            se = given.se.get(level, 0.0) if isinstance(given.se, dict) else given.se
            if se > 0.5 and share <= 1:
                raise NrbiasError(f"no share has a standard error of {se:g}.", hint, key)
            if 0 < share * (1 - share) < _FEWEST_IN_A_BENCHMARK * se**2:
                warnings.add(
                    f"a standard error of {se:g} for a share of {share:g} is that of a sample of "
                    f"fewer than {_FEWEST_IN_A_BENCHMARK}, against which hardly any gap is "
                    f"significant. {hint}",
                    key,
                )
                break
