"""Hold-out tests: each scheme is fitted without one of its variables, which is then tested.

A variable that a scheme weights by has little or no bias by construction, so a survey that weights
by all its frame variables has nothing left to test (Lohr et al., section 5). Left out, a variable
shows how the rest of the weighting serves one that it was not told about.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from nrbias_cli.analyses.bias.tested import BiasTable, examine_schemes
from nrbias_cli.analyses.study import Analysis, Study
from nrbias_cli.common.errors import NrbiasError
from nrbias_cli.common.messages import Message, as_note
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
        if not self.statistics:
            message = (
                "weighting variables are mostly categories, which have no median or percentile."
            )
            raise NrbiasError(message, "Add `mean` to test.statistic.", _KEY)
        self.domains = self.find_test_domains()
        self.variables = {
            scheme: self._testable(scheme, steps)
            for scheme, steps in self.spec.all_schemes.items()
            if scheme != UNADJUSTED
        }
        if not any(self.variables.values()):
            raise NrbiasError(
                "no scheme that can be fitted again has a variable that nonrespondents have too.",
                "Describe the weighting's steps under `adjustment`, or remove it.",
                _KEY,
            )

    def _testable(self, scheme: str, steps: KeyedSteps) -> dict[str, bool]:
        """A scheme's variables that nonrespondents have too, and whether each is categorical."""
        if not self.study.schemes[scheme].can_be_refitted:
            message = f"the scheme {scheme} has a supplied weight, which cannot be made again."
            self.warnings.add(f"{message} It is left out.", _KEY)
            return {}
        variables = weighting_variables(steps)
        if data := self.survey.reference:
            if absent := [name for name in variables if name not in data.columns]:
                self.warnings.add(f"{data.source} lacks {listed_quoted(absent)} for a test.", _KEY)
            return {name: kind for name, kind in variables.items() if name not in absent}
        if lacking := [name for name in variables if self.study.uneven_missing(name)]:
            message = f"too many nonrespondents lack {listed_quoted(lacking)} for a test."
            self.warnings.add(message, _KEY)
        return {name: kind for name, kind in variables.items() if name not in lacking}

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

    def _test(
        self, scheme: str, name: str, as_category: bool
    ) -> Iterator[tuple[Comparison, Evidence]]:
        data = self.survey.data
        if as_category:
            measures = Measures(replace(data, kinds={**data.kinds, name: True}), [name], _KEY)
        else:
            measures = self.study.measures([name], _KEY)
        schemes = {scheme: fit_without(self.study.schemes[scheme], name)}
        return examine_schemes(self.study, self.estimator, measures, self.domains, schemes)
