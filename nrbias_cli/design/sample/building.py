"""Makes a `Survey` from a spec and its data, and checks that the two agree."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from nrbias_cli.common.arrays import Floats, Groups, Ints, Mask, divide
from nrbias_cli.common.errors import NrbiasError, Problems, Warnings, at
from nrbias_cli.common.messages import Count, Message, Number
from nrbias_cli.common.words import counted, quoted
from nrbias_cli.data.columns.column import Column
from nrbias_cli.data.columns.dataset import Dataset
from nrbias_cli.data.expressions.evaluation import evaluate_truth
from nrbias_cli.data.sample import Sample
from nrbias_cli.design.sample.parent import ParentRows, link_to_parent
from nrbias_cli.design.sample.psus import Psus, read_psus, settle_lonely, warn_of_certainties
from nrbias_cli.design.sample.reference import aligned_with_reference
from nrbias_cli.design.sample.second_stage import read_second_stage, warn_of_take_all_strata
from nrbias_cli.design.sample.status import Status, nonrespondents_among, read_status
from nrbias_cli.design.sample.subsample import Subsample, read_second_phase
from nrbias_cli.design.sample.substitutes import find_originals, read_substitutes
from nrbias_cli.design.sample.survey import ParentLink, Survey
from nrbias_cli.fitting.distributions import f_p_value
from nrbias_cli.spec.design import Response
from nrbias_cli.spec.root import Spec

_NOTABLE_LOSS = 0.25
"""The share of a variance that may be missing before the reader is told."""
_BEYOND_CHANCE = 0.001


def build_survey(
    spec: Spec,
    sample: Sample,
    warnings: Warnings,
    parent: tuple[Survey, ParentRows] | None = None,
    among: Mask | None = None,
) -> Survey:
    """The survey that a spec describes. If given, `among` picks the rows in place of `where`."""
    design, whole = spec.design, sample.data
    inside = _inside(spec, whole, warnings) if among is None else among
    originals = np.arange(len(whole))
    if given := spec.response and spec.response.substitutes:
        originals = find_originals(given, whole)
        inside = inside & inside[originals]
    if parent and design.parent:
        above = link_to_parent(design.parent.by, whole, inside, parent[1], warnings)
        inside = inside & (above >= 0) & (above[originals] >= 0)
    data = whole if inside.all() else whole.restrict(np.flatnonzero(inside))
    drawn = originals == np.arange(len(whole))
    # Each analysed row's original: among the analysed rows, and among those of them that were
    # drawn.
    original_of = lenders = np.arange(len(data))
    if given:
        original_of, lenders = (
            (np.cumsum(rows) - 1)[originals[inside]] for rows in (inside, inside & drawn)
        )
    frame = whole if drawn.all() else whole.take(np.flatnonzero(drawn))

    problems, link = Problems(), None
    with problems.gather(("design", "weight")):
        weight = _base_weights(design.weight, data, drawn[inside], warnings)
    with problems.gather():
        phase = read_second_phase(spec, data, warnings)
        status = _status(spec.response, data, phase)
    with problems.gather():
        if parent:
            link = ParentLink(
                parent[0],
                Groups(above[inside][original_of], len(parent[0].data)),
                parent[1].propensity,
            )
            psus = parent[0].psus.lent_to(link.rows.codes)
        else:
            psus = _checked_psus(spec, frame, inside[drawn], warnings)
            psus = psus.lent_to(lenders) if given else psus
    problems.stop_if_any()

    substitutes = None
    if given:
        file_weight = data.numbers(design.weight) if design.weight else np.ones(len(data))
        substitutes = read_substitutes(data, original_of, status, weight, file_weight)
        data = _without_replicates(data, sample, ~drawn[inside])
    if parent and link:
        weight = weight * link.rows.spread(parent[1].weight)
    survey = Survey(
        spec, sample, data, weight, status, psus, None, substitutes, link, second_phase=phase
    )
    if sample.outside.reference:
        data, reference = aligned_with_reference(data, sample.outside, warnings)
        survey = replace(survey, data=data, reference=reference)
    if design.second_stage:
        shares = survey.removed_shares if link else psus.of_row.spread(psus.psu_fractions)
        stage = read_second_stage(design, frame, inside[drawn], shares[drawn[inside]], warnings)
        survey = replace(survey, second_stage=replace(stage, units=stage.units.lent_to(lenders)))
    elif (
        link and design.weight and (survey.removed_shares * (data.numbers(design.weight) > 1)).any()
    ):
        warnings.add(
            "its `fpc` removes variance that comes from sampling within its units, where "
            f"{quoted(design.weight)} is above 1. Add design.second_stage to give it back.",
            ("design", "parent"),
        )
    if substitutes:
        open_ = (status == Status.NONRESPONDENT) & ~substitutes.replaced
        if (lost := ~inside & np.isin(originals, survey.places[open_])).any():
            warnings.add(
                Message(
                    "it leaves out ",
                    Count(int(lost.sum()), "substitute"),
                    " for nonrespondents that it keeps, which so have none: ",
                    whole.describe(lost),
                    ".",
                ),
                ("where",),
            )
    _check(survey, inside, warnings)
    return survey


def _status(response: Response | None, data: Dataset, phase: Subsample | None) -> Ints:
    """The rows' statuses. Those that a second phase left need none, and are held as ineligible."""
    if not (response and phase):
        return read_status(response, data)
    status = np.full(len(data), Status.INELIGIBLE, np.int8)
    column = replace(data, columns={response.column: data.columns[response.column]})
    status[~phase.left] = read_status(response, column.restrict(np.flatnonzero(~phase.left)))
    return status


def _checked_psus(spec: Spec, data: Dataset, inside: Mask, warnings: Warnings) -> Psus:
    design = spec.design
    psus = read_psus(design, data, inside)
    warn_of_certainties(psus, warnings)
    if not (design.replicates and spec.variance.method in ("auto", "supplied")):
        psus = settle_lonely(psus, design.lonely_psu, warnings)
    if not design.second_stage:
        warn_of_take_all_strata(design, psus, warnings)
    return psus


def _without_replicates(data: Dataset, sample: Sample, substitutes: Mask) -> Dataset:
    """The data with 0 in the substitutes' replicates: they take their originals' multipliers."""
    zeroed = {
        name: Column(name, np.where(substitutes, 0.0, data.numbers(name)))
        for name in sample.replicate_columns.get(("design", "replicates"), [])
    }
    return replace(data, columns=data.columns | zeroed)


def _check(survey: Survey, inside: Mask, warnings: Warnings) -> None:
    spec, sample, data, status = survey.spec, survey.sample, survey.data, survey.status
    if not survey.responded.any():
        hint = "Check the codes under `response`, and `where`."
        raise NrbiasError("no analysed row is a respondent with a weight.", hint, ("response",))
    nonrespondents = status == Status.NONRESPONDENT
    if nonrespondents.any() and not (survey.sampled & nonrespondents).any():
        raise NrbiasError(
            f"every nonrespondent has 0 in {quoted(spec.design.weight)}, as in a final weight.",
            "Name the base weight here. A final weight can be tested with the `supplied` step.",
            ("design", "weight"),
        )
    if spec.response and not (nonrespondents.any() or (status == Status.UNKNOWN).any()):
        _warn_of_no_nonrespondents(spec.response, sample.data, inside, warnings)
    for source, unmatched in sample.data.unmatched.items():
        # A file of answers has no rows for those who gave none.
        if (alone := unmatched[inside]).any() and (alone == survey.responded).any():
            warnings.add(
                Message(
                    f"{source} has no match for ",
                    Count(int(alone.sum()), "row"),
                    ", where its columns are missing: ",
                    data.describe(alone),
                    ".",
                )
            )
    if survey.fpc_removes_response_variance and spec.design.psu and not survey.psus.unclustered:
        _warn_of_clustered_response(survey, warnings)


def _warn_of_clustered_response(survey: Survey, warnings: Warnings) -> None:
    """Pearson's test that the PSUs of each stratum with an `fpc` respond at one rate."""
    psus, strata = survey.psus, survey.psus.strata
    fraction = strata.spread(np.where(psus.waived, 0.0, psus.fraction))
    rows, respondents = map(psus.of_row.sum, (survey.eligible, survey.responded))
    rate = strata.spread(divide(strata.sum(respondents), strata.sum(rows)))
    variance = rows * rate * (1 - rate) * (fraction > 0)
    used = variance > 0
    if (df := int(used.sum() - np.count_nonzero(strata.sum(used)))) <= 0:
        return
    effect = float(divide((respondents - rows * rate) ** 2, variance).sum() / df)
    lost = np.average(fraction, weights=variance) * (1 - 1 / max(effect, 1))
    if lost > _NOTABLE_LOSS and f_p_value(effect, df, np.inf) < _BEYOND_CHANCE:
        warnings.add(
            Message(
                "response rates vary between PSUs ",
                Number(f"{effect:.1f} times as much as", "more than"),
                " chance explains, but the variance that is kept from the correction assumes that "
                "rows respond one by one. If whole PSUs refuse, standard errors are too small and "
                "flags may be false. Remove `fpc` for standard errors on the safe side.",
            ),
            ("design", "fpc"),
        )


def _warn_of_no_nonrespondents(
    response: Response, whole: Dataset, inside: Mask, warnings: Warnings
) -> None:
    if lost := nonrespondents_among(response, whole.take(np.flatnonzero(~inside))):
        warnings.add(
            Message(
                "it leaves out all ",
                Number(counted(lost, "nonrespondent"), "nonrespondents"),
                f" of {whole.source}, so the response rate is 100% and no bias can show. Use "
                "columns that they have too.",
            ),
            ("where",),
        )
    else:
        message = f"every analysed row of {whole.source} is a respondent."
        warnings.add(f"{message} A test of bias needs the nonrespondents' rows too.", ("response",))


def _inside(spec: Spec, data: Dataset, warnings: Warnings) -> Mask:
    if spec.where is None:
        return np.ones(len(data), bool)
    with at(("where",)):
        truth = evaluate_truth(spec.where.tree, data, warnings)
        if not (truth == 1).any():
            hint = "Expressions see codes, not labels, and a date without a time is its midnight."
            raise NrbiasError(f"it is true for no row of {data.source}.", hint)
    if (undecided := np.isnan(truth)).any():
        message = Message(
            "missing values leave it undecided in ",
            Count(int(undecided.sum()), "row"),
            ", which are left out: ",
            data.describe(undecided),
            ".",
        )
        warnings.add(message, ("where",))
    return truth == 1


def checked_weights(name: str, data: Dataset, rows: Mask | None, hint: str) -> Floats:
    """A column of weights, which in `rows` are neither missing nor negative."""
    weight, problems = data.numbers(name), Problems()
    with problems.gather():
        data.require([name], rows, hint)
    if (negative := (weight < 0) & (True if rows is None else rows)).any():
        problems.add(Message(f"{quoted(name)} is negative in ", data.describe(negative), "."), hint)
    problems.stop_if_any()
    return weight


def _base_weights(name: str | None, data: Dataset, drawn: Mask, warnings: Warnings) -> Floats:
    """Each row's base weight. Rows that were not `drawn` are substitutes, and get 0."""
    if name is None:
        return drawn.astype(float)
    hint = "Every sampled row needs a base weight. Correct it, or leave rows out with `where`."
    weight = checked_weights(name, data, drawn, hint)
    if (zero := (weight == 0) & drawn).any():
        message = Message(
            f"{quoted(name)} is 0 in ",
            Count(int(zero.sum()), "row"),
            ", which count in no estimate: ",
            data.describe(zero),
            ".",
        )
        warnings.add(message, ("design", "weight"))
    return weight if drawn.all() else np.where(drawn, weight, 0.0)
