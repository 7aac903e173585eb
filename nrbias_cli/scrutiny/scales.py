"""Figures that are given on another scale than the one on which they are read."""

from __future__ import annotations

from collections.abc import Sequence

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
_NOTABLE_ROWS = 0.15
"""Where weights vary, a smaller share of them may contradict the fraction by chance."""
_FEWEST_IN_A_BENCHMARK = 20


def mean_among_totals(survey: Survey, warnings: Warnings) -> None:
    """Categories may be given as shares, but a number's entry is always its total."""
    sample = survey.sample
    for key, step in walk(survey.spec, TargetStep):
        given = {} if key in sample.outside.tallies else sample.totals.get(key, {})
        sums = {term: sum(entry.total for entry in entries) for term, entries in given.items()}
        margins = [term for term in given if len(given[term][0].levels) == len(term)]
        size = step.outside.population_size or max(
            (sums[term] for term in margins), default=survey.weight.sum()
        )
        for term in given:
            if term not in margins and _is_a_mean(sums[term], size, mean := _mean_of(survey, term)):
                warnings.add(
                    Message(
                        f"the figure for {quoted(':'.join(term))} is read as its total, and is far "
                        "below the ",
                        Number(figure(size * mean), "total"),
                        " that the respondents imply. If it is a share or a mean, multiply it by "
                        "the size of the population.",
                    ),
                    (*key, "totals"),
                )


def _mean_of(survey: Survey, term: Sequence[str]) -> float:
    """The respondents' mean of a term's one number. NaN if there is none, or it could well be 0."""
    data = survey.data
    numeric = [name for name in term if name in data.columns and not data.is_categorical(name)]
    if len(numeric) != 1 or not (rows := survey.responded & ~data.missing(numeric[0])).any():
        return np.nan
    values = data.numbers(numeric[0])[rows]
    mean, size = np.average([values, np.abs(values)], axis=1, weights=survey.weight[rows])
    return float(mean) if mean > size / 2 else np.nan


def _is_a_mean(given: float, size: float, mean: float) -> bool:
    """Whether a figure is far too small for a total, or too small and right for a percentage."""
    is_percentage = 50 * mean < given < min(200 * mean, 100, size * mean / 3)
    return is_percentage or 0 < given * _TIMES_TOO_SMALL < size * mean


def fpc_against_weights(survey: Survey, warnings: Warnings) -> None:
    """A row's weight is about 1 / f, for the fraction f that was sampled.

    A weight may be larger for a later stage or an adjustment, so f must be three times 1 / w, in a
    design that describes every stage. In any design, f = 1 - 1 / w is the correction itself.
    """
    design, rows = survey.spec.design, survey.drawn
    # Weights that were scaled to average 1 say nothing of the fraction.
    if not (design.fpc and design.weight) or abs(survey.weight[rows].mean() - 1) < 0.05:
        return
    fraction, implied = survey.removed_shares[rows], 1 / survey.weight[rows]
    differs = (np.abs(fraction - implied) > _NOTABLE_FRACTION) & (fraction > 0)
    is_complement = np.abs(fraction + implied - 1) < np.minimum(fraction, 1 - fraction) / 3
    last_stage = survey.second_stage.units if survey.second_stage else survey.psus
    is_too_large = (fraction > 3 * implied) & last_stage.unclustered
    if (wrong := differs & (is_complement | is_too_large)).mean() > _NOTABLE_ROWS:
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
