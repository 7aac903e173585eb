"""The report's methods, made from what was run."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

from nrbias_cli.common.labels import in_quotes
from nrbias_cli.common.words import counted, listed, percent
from nrbias_cli.report.content.wording import (
    CORRECTIONS,
    level_name,
    statistic_name,
    tolerance_text,
    under_scheme,
    units,
    weighted,
)
from nrbias_cli.report.document import Paragraph
from nrbias_cli.report.sections.registry import TOPICS
from nrbias_cli.report.sections.weighting import step_text
from nrbias_cli.report.summary.survey import earlier_stages, overall_rate
from nrbias_cli.results.results import Results, StepTaken
from nrbias_cli.spec.analyses import DEFAULT_TOLERANCE, quantile_level
from nrbias_cli.spec.fields import columns_in
from nrbias_cli.spec.steps import Role


def methods_paragraphs(results: Results) -> list[Paragraph]:
    further = [sentence for topic in TOPICS for sentence in topic.methods(results)]
    parts = {
        "Sample": list(_design(results)),
        "Weighting": list(_weighting(results)),
        "Variance": list(_variance(results)),
        "Test of bias": list(_test(results)),
        "Other analyses": further,
    }
    return [Paragraph(" ".join(sentences), topic) for topic, sentences in parts.items()]


def _design(results: Results) -> Iterator[str]:
    sample, design = results.sample, results.spec.design
    text = f"The analysed sample had {units(results, sample.sampled)}"
    layers = [counted(sample.psus, "primary sampling unit")] if design.psu else []
    if design.strata:
        layers.append(counted(sample.strata, "stratum", "strata"))
    if layers:
        text += f", from a design with {' in '.join(layers)}"
    if results.parent:
        within = f", times {results.labels(design.weight)}" if design.weight else ""
        when = under_scheme(results.parent, results.parent_scheme)
        yield (
            f"{text}, within the {units(results.parent)} of "
            f"{in_quotes(level_name(results.parent))}, whose design it shared. "
            f"Its base weight was their weight {when}{within}."
        )
    else:
        weights = (
            f"the base weight {results.labels.quoted(design.weight)}"
            if design.weight
            else "equal weights"
        )
        yield f"{text}, and {weights}."
    if sample.has_second_phase:
        yield (
            "Fieldwork went on for a subsample of the nonrespondents. Those that were not selected "
            "were counted neither in the sample nor in its response rate."
        )
    if results.spec.has_substitutes:
        yield "Substitutes were counted neither in the sample nor in its response rate."
    if results.sample.rows < results.sample.rows_in_file and results.spec.where:
        yield "It was a subpopulation of the file, and the whole design was kept for variances."
    if not math.isnan(results.response_rate):
        yield (
            f"There were {counted(sample.respondents, 'respondent')}, a {weighted(results)}"
            f"response rate (AAPOR RR4) of {percent(results.response_rate)}."
        )
        if earlier_stages(results):
            yield f"That rate is among the {units(results)} that reached this stage."
            yield from overall_rate(results)


def _steps(steps: Sequence[StepTaken]) -> str:
    return "; then ".join(map(step_text, steps))


def _weighting(results: Results) -> Iterator[str]:
    if results.reference_steps:
        yield f"The full sample's weights were prepared by {_steps(results.reference_steps)}."
    for name, taken in results.schemes.items():
        steps = _steps(taken)
        if name == "adjusted":
            yield f"The adjusted weights were made by {steps}."
        elif name != "unadjusted":
            yield f"The weights of the scheme {results.labels.quoted(name)} were made by {steps}."
        elif results.spec.reference:
            yield "Unadjusted weights were scaled to the reference survey's sum of weights."
        elif results.spec.response:
            yield "Unadjusted estimates multiplied every respondent's weight by the same factor."


def _variance(results: Results) -> Iterator[str]:
    variance, df = results.variance, results.variance.df
    text = f"Variances were estimated by {variance.description}"
    steps = [*results.reference_steps, *(s for taken in results.schemes.values() for s in taken)]
    if (results.spec.response or results.spec.reference) and all(
        step.role is not Role.SUPPLIED for step in steps
    ):
        text += (
            ", with the weighting repeated in every replicate"
            if variance.coefficients
            else ", allowing for the estimation of the weighting adjustments"
        )
    if results.spec.design.fpc and variance.method != "supplied":
        text += ", for a design with a finite population correction"
    yield f"{text}."
    if variance.has_unequal_probabilities:
        yield "Unequal probabilities of selection were allowed for by Brewer's approximation."
    for other in (other for other in results.other_surveys if other.description):
        yield (
            f"The variance of {other.file}, by {other.description}, was added as that of an "
            "independent survey, and degrees of freedom were combined by Satterthwaite's rule."
        )
    if any(map(quantile_level, results.spec.test.statistic)):
        yield (
            "Quantiles had Woodruff's intervals, and a difference in one was tested as that of the "
            "share at or below it."
        )
    if names := list(results.spec.plausible_values):
        scales = results.labels.listed(names)
        yield f"The plausible values of {scales} were combined by Rubin's rule."
    if results.spec.design.second_stage:
        yield "The variance of the second stage of sampling was added, by linearization."
    if variance.adds_response_variance:
        yield "The variance that comes from who responds was kept from that correction."
    if {"tree_cells", "model_selection"} & results.tables.keys() or any(
        row["merged"] for row in results.rows("cells")
    ):
        yield "Terms and cells that were chosen from the data were treated as fixed."
    if dropped := variance.dropped_replicates:
        counts = [
            f"{len(numbers):,} from {name.replace('_', ' ')}" for name, numbers in dropped.items()
        ]
        yield f"A replicate that failed in an analysis was left out of it: {listed(counts, 20)}."
    yield (
        "Tests and intervals used the normal distribution."
        if math.isinf(df)
        else f"The sample's own design gave {df:,.10g} degrees of freedom."
    )


def _test(results: Results) -> Iterator[str]:
    test, flag = results.spec.test, results.spec.test.flag
    if not {"bias", "hold_out"} & results.tables.keys():
        return
    names = dict.fromkeys(row["variable"] for row in results.rows("bias", "variable"))
    variables = results.labels.listed(names) or "the weighting variables"
    statistics = listed([f"{statistic_name(statistic)}s" for statistic in test.statistic])
    by = columns_in(test.domain_terms)
    within = f", overall and by {results.labels.listed(by)}," if by else ""
    against = "the full sample's, and tested with a t test that allows for the overlap of the two"
    if reference := results.spec.reference:
        is_exact = reference.design == "none"
        variance = "takes the latter as exact" if is_exact else "has the variance of both"
        against = f"the reference survey's, and tested with a t test that {variance}"
    yield (
        f"Bias in the {statistics} of {variables}{within} was estimated as the difference between "
        f"the respondents' weighted estimate and {against} (Lohr, Riddles and Morganstein 2016)."
    )
    if results.spec.test.guard:
        yield _guard(results)
    correction = (
        "no correction for multiple comparisons"
        if test.correction == "none"
        else f"the {CORRECTIONS[test.correction]} correction within each scheme and statistic"
    )
    yield f"Tests were two-sided at the {test.alpha:g} level, with {correction}."
    conditions = [
        form.format(value)
        for form, value in (
            ("a size of at least {:g}", flag.min_bias),
            ("a relative size of at least {:g}%", 100 * (flag.min_relative_bias or 0)),
            ("a size of at least {:g} standard deviations", flag.min_standardized_bias),
            ("at least {:,} respondents", flag.min_respondents),
            ("a coefficient of variation of the estimate of at most {:g}", flag.max_cv),
        )
        if value
    ]
    if conditions:
        yield f"To be flagged, a significant bias also needed {listed(conditions)}."
    tolerance = tolerance_text(test)
    if isinstance(test.tolerance, dict):
        amounts = [
            f"{amount:g} for {results.labels(name)}" for name, amount in test.tolerance.items()
        ]
        tolerance = f"{listed(amounts, 30)}, and else {DEFAULT_TOLERANCE:g} standard deviations"
    yield (
        "A bias that was not flagged was called small if two one-sided tests at the same level put "
        f"it within {tolerance}, and otherwise inconclusive."
    )


def _guard(results: Results) -> str:
    if results.spec.reference:
        return (
            "A difference also had to be significant with the variance that it would have if the "
            "two surveys were samples of one population."
        )
    return (
        "Since the t test does not hold for rare traits and skewed amounts, p-values and bounds "
        "were corrected by the bias's distribution under ignorable response, with a saddlepoint "
        "approximation where counts were small."
    )
