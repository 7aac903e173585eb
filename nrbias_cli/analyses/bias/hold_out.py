"""Hold-out tests: each scheme is fitted without one of its variables, which is then tested.

A variable that a scheme weights by has little or no bias by construction, so a survey that weights
by all its frame variables has nothing left to test (Lohr et al., section 5). Left out, a variable
shows how the rest of the weighting serves one that it was not told about.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from nrbias_cli.analyses.bias.tested import BiasTable, examine_schemes
from nrbias_cli.analyses.study import NO_QUANTILES, Analysis, Study
from nrbias_cli.common.errors import NrbiasError
from nrbias_cli.common.messages import Message, Omission, as_note
from nrbias_cli.common.words import listed_quoted, quoted
from nrbias_cli.inference.bias.comparison import Comparison
from nrbias_cli.inference.bias.evidence import Evidence
from nrbias_cli.inference.estimands.measures import Measures
from nrbias_cli.results.schemas.bias import HOLD_OUT
from nrbias_cli.results.table import Table
from nrbias_cli.spec.root import UNADJUSTED, KeyedSteps, Spec
from nrbias_cli.weighting.leave_out import fit_without, weighting_variables

_KEY = ("test", "hold_out")


class HoldOut(Analysis):
    @staticmethod
    def wanted(spec: Spec) -> object:
        return spec.test.hold_out

    def __init__(self, study: Study) -> None:
        super().__init__(study)
        self.domains = self.find_test_domains()
        schemes = {name: chain for name, chain in study.schemes.items() if name != UNADJUSTED}
        steps = self.spec.all_schemes
        if all(c.can_be_refitted and not weighting_variables(steps[n]) for n, c in schemes.items()):
            raise NrbiasError(
                "no scheme that can be fitted again weights by a variable.",
                "Describe the weighting's steps under `adjustment`, or remove it.",
                _KEY,
            )
        self.variables = {scheme: self._testable(scheme, steps[scheme]) for scheme in schemes}

    def _testable(self, scheme: str, steps: KeyedSteps) -> dict[str, bool]:
        """A scheme's variables that can be tested, and whether each is taken as categories."""
        if not self.study.schemes[scheme].can_be_refitted:
            self._omit(f"the scheme {quoted(scheme)}", "its supplied weight cannot be made again")
            return {}
        variables, left_out = weighting_variables(steps), dict[str, list[str]]()
        for name, as_category in variables.items():
            if reason := self._obstacle(name, as_category):
                left_out.setdefault(reason, []).append(name)
        for reason, names in left_out.items():
            self._omit(listed_quoted(names), reason.format(names=listed_quoted(names)))
        omitted = {name for names in left_out.values() for name in names}
        return {name: kind for name, kind in variables.items() if name not in omitted}

    def _obstacle(self, name: str, as_category: bool) -> str:
        """Why a variable cannot be tested, if it cannot."""
        if reference := self.survey.reference:
            if name not in reference.columns:
                return "the reference survey lacks {names}"
        elif self.study.uneven_missing(name):
            return "respondents and nonrespondents differ too much in how many lack {names}"
        if not (self.statistics or self._measures(name, as_category).amount_names):
            return NO_QUANTILES
        return ""

    def _omit(self, what: str, reason: str) -> None:
        self.warnings.add(Omission(f"the hold-out tests leave out {what}, since {reason}."), _KEY)

    def run(self) -> list[Table]:
        table = BiasTable(HOLD_OUT, self.estimator)
        for scheme, variables in self.variables.items():
            for name, as_category in variables.items():
                try:
                    for comparison, evidence in self._test(scheme, name, as_category):
                        table.add(comparison, evidence)
                except NrbiasError as error:
                    cause = error.problems[0].message
                    self.warnings.add(
                        Message(f"{quoted(name)} of the scheme {scheme}: ", cause), _KEY
                    )
                    table.add_untested(
                        as_note("it cannot be tested: ", cause),
                        scheme=scheme,
                        variable=name,
                        statistic=list(self.spec.test.statistic),
                    )
        return [table.judged(self.spec.test, "scheme")]

    def _measures(self, name: str, as_category: bool) -> Measures:
        data = self.survey.data
        if as_category:
            return Measures(replace(data, kinds={**data.kinds, name: True}), [name], _KEY)
        return self.study.measures([name], _KEY)

    def _test(
        self, scheme: str, name: str, as_category: bool
    ) -> Iterator[tuple[Comparison, Evidence]]:
        measures = self._measures(name, as_category)
        schemes = {scheme: fit_without(self.study.schemes[scheme], name)}
        return examine_schemes(self.study, self.estimator, measures, self.domains, schemes)
