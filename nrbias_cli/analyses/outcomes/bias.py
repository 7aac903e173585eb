"""Each outcome's bias under each scheme, as far as the frame can see it.

The analysis runs unasked, so an outcome that it cannot serve gets a row with the reason, and
neither an error nor a warning.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from nrbias_cli.analyses.bias.tested import BiasTable
from nrbias_cli.analyses.study import Analysis, Study
from nrbias_cli.common import limits
from nrbias_cli.common.arrays import WORKING_ENTRIES, Floats, Mask
from nrbias_cli.common.errors import NrbiasError, Warnings
from nrbias_cli.common.words import quoted
from nrbias_cli.data.expressions.evaluation import evaluate_truth
from nrbias_cli.inference.bias.comparison import Comparison
from nrbias_cli.inference.bias.evidence import Evidence, Examiner
from nrbias_cli.inference.bias.outcomes import Prediction, PredictionTest, SlopeErrors, as_measures
from nrbias_cli.inference.bias.reference import FullSample
from nrbias_cli.inference.bias.response import Responses, SchemeResponse, judged_response
from nrbias_cli.inference.estimands.measures import Measures
from nrbias_cli.inference.estimands.predictions import Predictors, Regression
from nrbias_cli.inference.estimands.statistics import MEAN, TOTAL
from nrbias_cli.inference.variance.plausible import combined
from nrbias_cli.inference.variance.quantity import Quantity
from nrbias_cli.results.schemas.outcome_bias import OUTCOME_BIAS, OUTCOME_PREDICTORS
from nrbias_cli.results.table import Table, TableBuilder
from nrbias_cli.spec import studies
from nrbias_cli.spec.fields import Name
from nrbias_cli.spec.root import Spec

_KEY = ("outcome_bias",)
_ROWS_PER_COEFFICIENT = 5
"""With fewer respondents for each coefficient, a regression mostly fits their noise."""
_MOST_UNDECIDED = 0.02
"""The share of nonrespondents for whom a question's rule may be undecided. They count as asked."""
_MOST_PREDICTIONS = 100_000_000
"""An outcome's levels times the rows: 800 MB."""

_NO_PREDICTOR = "there is no predictor that nonrespondents have as often as respondents"
_TOO_MANY_PREDICTORS = "too few respondents have a value for so many predictors; name fewer"
_TOO_MANY_LEVELS = "it has too many categories to predict; group them"
_FILTERED = "only some were asked it, and it is not known who else would have been"


class OutcomeBias(Analysis):
    @staticmethod
    def wanted(spec: Spec) -> object:
        is_default = spec.outcome_bias is None
        return spec.outcomes and spec.test.variables if is_default else spec.outcome_bias

    def __init__(self, study: Study) -> None:
        super().__init__(study)
        given = self.spec.outcome_bias
        options = given if isinstance(given, studies.OutcomeBias) else studies.OutcomeBias()
        if not (names := options.variables or self.spec.outcomes):
            raise NrbiasError("there is no outcome.", "List some under `outcomes`.", _KEY)
        key = (*_KEY, "variables") if options.variables else ("outcomes",)
        self.sets, self.named = study.measures_of_each_value(names, key), options.predictors
        self.domains, self.statistics = self.find_test_domains(), self.statistics or [MEAN]
        hint = "A predictor must be known for the whole sample."
        self.require_of_nonrespondents(self.named, (*_KEY, "predictors"), hint)
        Measures(self.survey.data, self.named, (*_KEY, "predictors"))
        for name in filter(study.uneven_missing, self.named):
            self.warnings.add(
                f"respondents and nonrespondents do not lack {quoted(name)} equally often, so the "
                "outcomes' bias that it shows may be far off.",
                (*_KEY, "predictors"),
            )

    def run(self) -> list[Table]:
        self._table = BiasTable(OUTCOME_BIAS, self.estimator)
        self._parts = TableBuilder(OUTCOME_PREDICTORS)
        for scheme, chain in self.study.schemes.items():
            response = judged_response(self.estimator, scheme, chain)
            predictors = self._predictors(response)
            for values in self.sets:
                for batch in self._batches(values, response, predictors):
                    self._test(values, batch, response)
        return [self._table.judged(self.spec.test, "scheme"), self._parts.table()]

    def _predictors(self, response: SchemeResponse) -> Predictors | None:
        """The spec's predictors, or else the test variables and the scheme's own columns."""
        data, reference = self.survey.data, self.survey.reference
        names = self.named or self.spec.test.variables
        are_categories = {str(name): data.is_categorical(name) for name in names}
        if not self.named:
            chain = response.chain
            for step in chain.steps[chain.layout.reference : response.position]:
                for term in step.description.terms:
                    for name in term.columns:
                        is_category = term.as_category or data.is_categorical(name)
                        are_categories[name] = is_category or are_categories.get(name, False)
            are_categories = {n: kind for n, kind in are_categories.items() if self._is_known(n)}
        return Predictors(are_categories, data, reference) if are_categories else None

    def _is_known(self, name: str) -> bool:
        """Whether those whom the respondents stand for have a column about as often as they do."""
        if reference := self.survey.reference:
            return name in reference.columns and not self.study.uneven_in_reference(name)
        return not (self.study.uneven_missing(name) or self.survey.data.missing(name).all())

    def _batches(
        self, values: Sequence[Measures], response: SchemeResponse, predictors: Predictors | None
    ) -> Iterator[dict[str, Prediction]]:
        """The outcomes' predictions, as many at a time as fit in a working array."""
        batch, size = dict[str, Prediction](), 0
        columns = predictors.in_data.others.width if predictors else 0
        copies = len(values) * min(len(self.domains) * len(self.statistics), columns)
        for name, span in values[0].spans.items():
            prediction = self._prediction(values, name, response, predictors)
            if isinstance(prediction, str):
                keys = {
                    "scheme": response.scheme,
                    "variable": name,
                    "level": values[0].levels[span],
                }
                for statistic in self.statistics:
                    self._table.add_untested(prediction, **keys, statistic=statistic.name)
                continue
            batch[name] = prediction
            size += (span.stop - span.start) * copies * len(self.survey.data)
            if size >= WORKING_ENTRIES:
                yield batch
                batch, size = {}, 0
        if batch:
            yield batch

    def _prediction(
        self,
        values: Sequence[Measures],
        name: str,
        response: SchemeResponse,
        predictors: Predictors | None,
    ) -> Prediction | str:
        """An outcome's regression, or why it has none."""
        data, levels = self.survey.data, range(values[0].count)[values[0].spans[name]]
        answered = response.has_weight & ~data.missing(name)
        if predictors is None:
            return _NO_PREDICTOR
        if (asked := self._asked(name)) is None:
            return _FILTERED
        if len(levels) * len(data) > _MOST_PREDICTIONS:
            return _TOO_MANY_LEVELS
        weights = np.maximum(response.weights(), 0) * answered
        if predictors.in_data.others.width > limits.MODEL_COLUMNS or not weights.any():
            return _TOO_MANY_PREDICTORS
        regression = Regression(predictors, weights)
        if answered.sum() < _ROWS_PER_COEFFICIENT * regression.coefficient_count:
            return _TOO_MANY_PREDICTORS
        outcomes = (np.array([one.values_less(k, 0.0, None) for k in levels]) for one in values)
        return Prediction([regression.fit(y) for y in outcomes], asked)

    def _asked(self, name: str) -> Mask | bool | None:
        """The rows that an outcome is about: True for all, and None if that cannot be told.

        Nonrespondents go by the spec's rule alone, since files often code them all as not asked.
        """
        if not self.study.is_filtered(name):
            return True
        survey, rule = self.survey, self.spec.asked.get(Name(name))
        if not rule or survey.reference:
            return None
        would_be = evaluate_truth(rule.tree, survey.data, Warnings())
        of_others = would_be[survey.eligible & ~survey.responded]
        if len(of_others) and not (
            (of_others == 1).any() and np.isnan(of_others).mean() <= _MOST_UNDECIDED
        ):
            return None
        return np.where(survey.responded, ~survey.data.not_asked(name), would_be != 0)

    def _test(
        self, values: Sequence[Measures], batch: dict[str, Prediction], response: SchemeResponse
    ) -> None:
        outcomes = [Measures(one.data, list(batch), _KEY) for one in values]
        predictions = list(batch.values())
        measures, sample = self._as_variables(predictions)
        estimands = [(domain, one) for domain in self.domains for one in self.statistics]
        test = PredictionTest(
            self.estimator,
            sample,
            measures,
            self.spec.test,
            self.statistics,
            self.domains,
            errors=SlopeErrors(predictions, response, sample, estimands),
        )
        main_predictors = self._add_contributions(outcomes[0], predictions, response, sample)
        r_squared = np.concatenate([prediction.r_squared for prediction in predictions])
        rows = [domain.rows for domain in self.domains]
        totals = zip(*(response.totals(one.matrix, rows) for one in outcomes), strict=True)
        examiner = Examiner(test, self.survey.psus)
        for comparison, evidence in examiner.examine([Responses.of(response)]):
            domain, statistic = comparison.domain, comparison.reference.statistic
            if statistic is self.statistics[0]:
                sums = next(totals)
            by_value = [o.estimate(s, statistic) for o, s in zip(outcomes, sums, strict=True)]
            evidence = _of_outcomes(evidence, comparison, examiner, outcomes, by_value)
            figures = evidence.figures
            self._table.add(
                comparison,
                evidence,
                **outcomes[0].keys(domain, statistic),
                corrected=figures.reference + np.nan_to_num(figures.totals_gap),
                r_squared=r_squared,
                main_predictor=main_predictors if domain.rows is None else "",
            )

    def _as_variables(self, predictions: Sequence[Prediction]) -> tuple[Measures, FullSample]:
        """The predictions in the data, and the full sample that they are tested against."""
        predictors = predictions[0].fits[0].regression.predictors
        in_data = np.vstack([prediction.values(predictors.in_data) for prediction in predictions])
        measures, in_reference = as_measures(in_data, self.survey.data), None
        if reference := self.survey.reference:
            values = np.vstack([one.values(predictors.in_reference) for one in predictions])
            in_reference = as_measures(values, reference).data
        return measures, self.study.full_sample(self.estimator, measures, in_reference)

    def _add_contributions(
        self,
        outcomes: Measures,
        predictions: Sequence[Prediction],
        response: SchemeResponse,
        sample: FullSample,
    ) -> list[str]:
        """Fills the table of predictors, and names the one that adds most to each bias."""
        names, main = predictions[0].fits[0].regression.predictors.names, []
        parts: Floats = np.vstack([one.contributions(response, sample) for one in predictions])
        for variable, level, line in zip(outcomes.variables, outcomes.levels, parts, strict=True):
            self._parts.add(
                scheme=response.scheme,
                variable=variable,
                level=level,
                predictor=names,
                contribution=line,
            )
            main.append(names[np.argmax(line * np.sign(line.sum()))] if line.sum() else "")
        return main


def _of_outcomes(
    evidence: Evidence,
    comparison: Comparison,
    examiner: Examiner,
    outcomes: Sequence[Measures],
    by_value: Sequence[Quantity],
) -> Evidence:
    """The evidence on some predictions, with the outcomes' own estimates, spread and counts."""
    domain, response, first = comparison.domain, comparison.response, outcomes[0]
    statistic, weight = comparison.reference.statistic, comparison.reference.moments.weight
    moments = first.moments(np.abs(response.weights()), domain.rows)
    estimates, unit = combined(by_value), statistic.value(weight, weight)
    references = combined([estimate - comparison.bias for estimate in by_value])
    case, answered = evidence.circumstances, first.rows_with_value(response.has_weight, domain.rows)
    # A total leaves out the respondents without a value, while its prediction does not.
    is_partial = (answered < case.n_respondents) & (statistic is TOTAL)
    # The spec gives a tolerance by the outcome's name.
    by_outcome = replace(examiner, test=replace(examiner.test, measures=first))
    figures = evidence.figures._replace(
        estimate=estimates.value,
        estimate_se=first.standard_errors(
            estimates, statistic, response.has_weight, domain, examiner.psus
        ),
        reference=np.where(is_partial, np.nan, references.value),
        reference_se=np.where(is_partial, np.nan, references.se()),
        sd=moments.sd * unit,
        tolerance=by_outcome.tolerance(moments.sd * unit, unit),
    )
    circumstances = case._replace(
        n_respondents=answered,
        too_few=case.too_few | (comparison.tests.tested & moments.too_few(answered)),
        part_from_missing=np.where(is_partial, np.inf, case.part_from_missing),
    )
    return evidence._replace(figures=figures, circumstances=circumstances)
