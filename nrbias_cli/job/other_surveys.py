"""Sets up the design of each other survey that a job takes totals from, or tests against."""

from __future__ import annotations

from nrbias_cli.common.errors import Key, NrbiasError, Problem, Warnings, format_key
from nrbias_cli.common.messages import Message
from nrbias_cli.data.other_files.sample import OtherSample
from nrbias_cli.data.sample import Sample
from nrbias_cli.design.sample.building import build_survey
from nrbias_cli.inference.variance.other_survey import OtherSurvey
from nrbias_cli.inference.variance.sources import VarianceMethod
from nrbias_cli.spec.design import Design, Variance
from nrbias_cli.spec.root import Spec
from nrbias_cli.weighting.chain import fit_chain


def other_survey(sample: OtherSample, warnings: Warnings) -> OtherSurvey:
    """Another survey's design, with variances from its replicates or else by linearization."""
    assert sample.design
    given = {name: getattr(sample.design, name) for name in sample.design.model_fields_set}
    given["weight"] = sample.weight_name
    variance_keys = Variance(method="supplied" if sample.design.replicates else "linearization")
    spec = Spec.model_construct(
        design=Design.model_construct(None, **given), variance=variance_keys
    )

    design_warnings = Warnings()
    whole = Sample(sample.whole, {}, {("design", "replicates"): sample.replicate_columns})
    try:
        survey = build_survey(spec, whole, design_warnings, among=sample.inside)
        variance = VarianceMethod.from_spec(survey, design_warnings)
    except NrbiasError as error:
        raise NrbiasError.of(_placed(problem, sample) for problem in error.problems) from None
    for warning in design_warnings:
        warnings.add(warning.message, _placed(warning, sample).key)
    (source,) = variance.estimator().sources
    units = variance.replicates.count if variance.replicates else survey.psus.count
    description = variance.replicates.description if variance.replicates else "Taylor linearization"
    return OtherSurvey(sample, fit_chain(survey, []), source, units, description, variance.df)


def _placed(problem: Problem, sample: OtherSample) -> Problem:
    """A problem that was found in the other survey's design, at that survey's keys in the spec."""
    if problem.key == ("design", "weight"):
        return problem._replace(key=(*sample.key, "weight"))
    design: Key = (*sample.key, "design")
    within = problem.key[1:] if problem.key[:1] == ("design",) else ()
    reminder = f" For this survey, the keys of `design` go under {format_key(design)}."
    hint = Message(problem.hint, reminder) if problem.hint else ""
    return problem._replace(key=(*design, *within), hint=hint)
