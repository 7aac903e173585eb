"""Runs the bias test for every statistic that the spec names, and makes a table of the results."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

from nrbias_cli.analyses.bias.verdicts import judge
from nrbias_cli.analyses.multiplicity import Families
from nrbias_cli.analyses.study import Study, share_of_other_surveys
from nrbias_cli.common.arrays import divide
from nrbias_cli.common.messages import Text
from nrbias_cli.inference.bias.comparison import BiasTest, Comparison
from nrbias_cli.inference.bias.evidence import Evidence, Examiner
from nrbias_cli.inference.bias.quantiles import quantile_examiners
from nrbias_cli.inference.bias.reference import FullSample
from nrbias_cli.inference.bias.response import Responses, judged_response
from nrbias_cli.inference.estimands.domains import Domain
from nrbias_cli.inference.estimands.measures import Measures
from nrbias_cli.inference.estimands.quantiles import quantiles_named
from nrbias_cli.inference.estimands.statistics import statistics_named
from nrbias_cli.inference.variance.estimator import Estimator
from nrbias_cli.results.table import Schema, Table, TableBuilder
from nrbias_cli.results.verdicts import UNTESTED
from nrbias_cli.spec.analyses import Test
from nrbias_cli.weighting.chain import Chain


def examine_schemes(
    study: Study,
    estimator: Estimator,
    measures: Measures,
    domains: Sequence[Domain],
    schemes: Mapping[str, Chain],
) -> Iterator[tuple[Comparison, Evidence]]:
    """Each scheme's weights that its verdicts go by, against the study's reference."""
    responses = [Responses.of(judged_response(estimator, *scheme)) for scheme in schemes.items()]
    return examine_responses(study, estimator, measures, domains, responses)


def examine_responses(
    study: Study,
    estimator: Estimator,
    measures: Measures,
    domains: Sequence[Domain],
    responses: Sequence[Responses],
    sample: FullSample | None = None,
) -> Iterator[tuple[Comparison, Evidence]]:
    """Each response against `sample`, for every statistic of `test.statistic`.

    The sample is by default the study's own reference.
    """
    options, psus = study.spec.test, study.survey.psus
    sample = sample or study.full_sample(estimator, measures)
    statistics = statistics_named(options.statistic)
    test = BiasTest(estimator, sample, measures, options, statistics, domains)
    if statistics:
        yield from Examiner(test, psus).examine(responses)
    for examiner in quantile_examiners(test, psus, quantiles_named(options.statistic)):
        yield from examiner.examine(responses)


class BiasTable:
    """Gathers the rows of a table like `bias`. They are judged together, once all are known."""

    def __init__(self, schema: Schema, estimator: Estimator) -> None:
        self._rows, self._estimator = TableBuilder(schema), estimator
        self._evidence: list[Evidence] = []
        self._untested: list[dict[str, object]] = []

    def add(self, comparison: Comparison, evidence: Evidence, **further_columns: object) -> None:
        """Rows for a comparison's measures. The `further_columns` may give them other keys."""
        reference = comparison.reference
        keys = comparison.measures.keys(comparison.domain, reference.statistic)
        self._evidence.append(evidence)
        self._rows.add(
            scheme=comparison.response.scheme,
            n_missing=reference.n_missing,
            df=comparison.tests.df,
            **share_of_other_surveys(self._estimator, comparison.bias),
            **keys | further_columns,
        )

    def add_untested(self, note: Text, **keys: object) -> None:
        """A row for an estimate that could not be made at all."""
        self._untested.append(keys | {"verdict": UNTESTED, "note": note})

    def judged(self, options: Test, *family: str) -> Table:
        """The table with its verdicts. Tests of one `family` and statistic share a correction."""
        table, keys = self._rows.table(), [*family, "statistic"]
        if self._evidence:
            evidence = Evidence.joined(self._evidence)
            table = table.with_columns(**_columns_of(evidence))
            families = Families(table, "bias", keys)
            verdicts = judge(evidence, families, options)
            mirror = families.mirror_beside(verdicts.flagged)
            table = table.with_columns(**verdicts._asdict(), mirror=mirror)
        if self._untested:
            whole = TableBuilder(table.schema)
            for row in (*table.rows(), *self._untested):
                whole.add(**row)
            table = whole.table()
        return table.sorted_by(*keys)


def _columns_of(evidence: Evidence) -> dict[str, object]:
    figures, tests, circumstances = evidence
    return {
        "n": circumstances.n,
        "n_respondents": circumstances.n_respondents,
        **{name: values for name, values in figures._asdict().items() if name != "sd"},
        "standardized_bias": divide(figures.bias, figures.sd, float("nan")),
        "relative_bias": divide(figures.bias, figures.reference, float("nan")),
        "p_value": tests.p_value,
        "p_guarded": tests.p_guarded,
        "p_rest": tests.p_rest,
        "too_few": circumstances.too_few,
    }
