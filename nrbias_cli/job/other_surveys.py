"""Sets up the design of each other survey that a job takes totals from, or tests against."""

from __future__ import annotations

from nrbias_cli.common.errors import Key, NrbiasError, Warnings, format_key
from nrbias_cli.common.messages import (
    in_full,
)
from nrbias_cli.data.other_files.sample import OtherSample
from nrbias_cli.data.sample import Sample
from nrbias_cli.design.sample.building import build_survey
from nrbias_cli.inference.variance.other_survey import OtherSurvey
from nrbias_cli.inference.variance.sources import VarianceMethod
from nrbias_cli.spec.design import Design, Variance
from nrbias_cli.spec.root import Spec
from nrbias_cli.weighting.chain import fit_chain


def other_survey(sample: OtherSample, warnings: Warnings) -> OtherSurvey:
    """With its own replicates if it has some, and else by linearization."""
    assert sample.design
    given = {name: getattr(sample.design, name) for name in sample.design.model_fields_set}
    given["weight"] = sample.weight_name
    variance_keys = Variance(method="supplied" if sample.design.replicates else "linearization")
    spec = Spec.model_construct(
        design=Design.model_construct(None, **given), variance=variance_keys
    )

    def placed(key: Key) -> Key:
        if key == ("design", "weight"):
            return (*sample.key, "weight")
        return (*sample.key, *(key if key[:1] == ("design",) else ("design",)))

    own = Warnings()
    whole = Sample(sample.whole, {}, {("design", "replicates"): sample.replicate_columns})
    try:
        survey = build_survey(spec, whole, own, among=sample.inside)
        variance = VarianceMethod.from_spec(survey, own)
    except NrbiasError as error:
        own_design = f" {format_key(sample.key)}.design."
        raise NrbiasError.of(
            p._replace(key=placed(p.key), hint=in_full(p.hint).replace(" design.", own_design))
            for p in error.problems
        ) from None
    for warning in own:
        warnings.add(warning.message, placed(warning.key))
    (source,) = variance.estimator().sources
    units = variance.replicates.count if variance.replicates else survey.psus.count
    description = variance.replicates.description if variance.replicates else "Taylor linearization"
    return OtherSurvey(sample, fit_chain(survey, []), source, units, description, variance.df)
