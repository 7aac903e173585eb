"""Each scheme's estimates against the full sample's, after each step and at the end."""

from __future__ import annotations

from collections.abc import Iterator

from nrbias_cli.analyses.bias.factors import judged_without_factors, warn_of_factor
from nrbias_cli.analyses.bias.joint import JointTable
from nrbias_cli.analyses.bias.second_order import SecondOrder
from nrbias_cli.analyses.bias.tested import BiasTable, examine_responses
from nrbias_cli.analyses.study import UNEVEN_MISSING, Analysis, Study
from nrbias_cli.common.errors import Problems
from nrbias_cli.common.messages import Message, Number, Text
from nrbias_cli.common.words import percent, quoted
from nrbias_cli.inference.bias.response import Responses, judged_response, scheme_responses
from nrbias_cli.results.schemas.bias import BIAS, BIAS_BY_STEP
from nrbias_cli.results.summary import like_for_like, summary_of
from nrbias_cli.results.table import Table
from nrbias_cli.spec.fields import columns_in
from nrbias_cli.spec.root import UNADJUSTED, Spec


class Bias(Analysis):
    @staticmethod
    def wanted(spec: Spec) -> object:
        return spec.test.variables or spec.variance.second_order

    def __init__(self, study: Study) -> None:
        super().__init__(study)
        test, problems = self.spec.test, Problems()
        with problems.gather():
            self.measures = study.measures(test.variables, ("test", "variables"))
        with problems.gather():
            hint = "A variable known for respondents only belongs under `outcomes`."
            self.require_of_nonrespondents(test.variables, ("test", "variables"), hint)
        with problems.gather():
            self.domains = self.find_test_domains()
        with problems.gather():
            wanted = self.spec.variance.second_order
            self.second_order = SecondOrder(study, self.warnings) if wanted else None
        problems.stop_if_any()
        self.check_statistics([self.measures], ("test", "variables"))
        self.judged = {
            name: judged_response(self.estimator, name, chain)
            for name, chain in study.schemes.items()
        }
        for name, chain in study.schemes.items():
            if chain.comparable < chain.final:
                warn_of_factor(chain, not self.judged[name].has_known_factor, self.warnings)
        for name in [*test.variables, *columns_in(test.domain_terms)]:
            self._warn_of_missing_values(name)

    def _warn_of_missing_values(self, name: str) -> None:
        data, substitutes = self.survey.data, self.survey.substitutes

        def warn(*words: Text) -> None:
            self.warnings.add(Message(f"{quoted(name)} is missing ", *words))

        if substitutes and (lacking := substitutes.responded & data.missing(name)).any():
            rows = data.describe(lacking)
            warn("for substitutes that responded, which its tests leave out: ", rows, ".")
        if shares := self.study.uneven_missing(name):
            warn(
                "for ",
                Number(percent(shares[0])),
                " of nonrespondents and ",
                Number(percent(shares[1])),
                " of respondents, so its reference may itself be biased.",
            )
        if reference := self.survey.reference:
            in_data, in_reference = data.missing(name).mean(), reference.missing(name).mean()
            if abs(in_data - in_reference) > UNEVEN_MISSING:
                warn(
                    "in ",
                    Number(percent(in_data)),
                    " of the data's rows and ",
                    Number(percent(in_reference)),
                    " of the reference's, so a difference may come from that.",
                )

    def _responses(self) -> Iterator[Responses]:
        """Each scheme after each of its steps, and as step 0 if it is fitted without factors."""
        for name, chain in self.study.schemes.items():
            if self.judged[name].step == 0:
                yield Responses.of(self.judged[name])
            yield scheme_responses(self.estimator, name, chain, chain.scheme_positions)

    def run(self) -> list[Table]:
        study, options = self.study, self.spec.test
        final, by_step = BiasTable(BIAS, self.estimator), BiasTable(BIAS_BY_STEP, self.estimator)
        joint = JointTable()
        for comparison, evidence in examine_responses(
            study, self.estimator, self.measures, self.domains, list(self._responses())
        ):
            scheme, step = comparison.response.scheme, comparison.response.step
            steps = study.schemes[scheme].scheme
            if scheme != UNADJUSTED:
                method = steps[step - 1][1].method if step else "without factors"
                by_step.add(comparison, evidence, step=step, method=method)
            if step == len(steps):
                further = {}
                if self.second_order and comparison.measures is self.measures:
                    further["variance_second_order"] = self.second_order.of(comparison)
                final.add(comparison, evidence, **further)
            if step == self.judged[scheme].step:
                joint.add(comparison, evidence)
        steps_table = by_step.judged(options, "scheme", "step")
        stand_ins = {
            name: response.step
            for name, response in self.judged.items()
            if response.step < len(study.schemes[name].scheme) and not response.has_known_factor
        }
        bias = judged_without_factors(final.judged(options, "scheme"), steps_table, stand_ins)
        effects = {name: chain.design_effect() for name, chain in study.schemes.items()}
        return [
            bias,
            joint.table(),
            summary_of(like_for_like(bias, steps_table), options.alpha, effects),
            steps_table,
        ]
