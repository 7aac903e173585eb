"""Hold-out tests: each scheme is fitted without one of its variables, which is then tested.

A variable that a scheme weights by has little or no bias by construction, so a survey that weights
by all its frame variables has nothing left to test (Lohr et al., section 5). Left out, a variable
shows how the rest of the weighting serves one that it was not told about.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from nrbias_cli.analyses.bias.tested import BiasTests
from nrbias_cli.analyses.bias.verdicts import judged
from nrbias_cli.analyses.study import Analysis, Study
from nrbias_cli.common.errors import NrbiasError
from nrbias_cli.common.words import listed_quoted, quoted
from nrbias_cli.inference.estimands.measures import Measures
from nrbias_cli.results.schemas.bias import HOLD_OUT
from nrbias_cli.results.table import Table, TableBuilder
from nrbias_cli.results.verdicts import UNTESTED
from nrbias_cli.spec.root import UNADJUSTED, KeyedSteps, Spec
from nrbias_cli.weighting.chain import Chain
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
        """Its variables that nonrespondents have too, and whether it takes each as categories."""
        if any(step.method == "supplied" for _, step in steps):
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
        table = TableBuilder(HOLD_OUT)
        for scheme, variables in self.variables.items():
            for name, as_category in variables.items():
                try:
                    rows = list(self._test(scheme, self.study.schemes[scheme], name, as_category))
                except NrbiasError as error:
                    cause = error.problems[0].message
                    self.warnings.add(f"{quoted(name)} of the scheme {scheme}: {cause}", _KEY)
                    note = f"it cannot be tested: {cause}".removesuffix(".")
                    blank = {"scheme": scheme, "variable": name, "verdict": UNTESTED, "note": note}
                    rows = [blank | {"statistic": each} for each in self.spec.test.statistic]
                for figures in rows:
                    table.add(**figures)
        return [judged(table.table(), self.spec.test, ["scheme"])]

    def _test(
        self, scheme: str, chain: Chain, name: str, as_category: bool
    ) -> Iterator[dict[str, Any]]:
        data = self.survey.data
        if as_category:
            measures = Measures(replace(data, kinds={**data.kinds, name: True}), [name], _KEY)
        else:
            measures = self.study.measures([name], _KEY)
        schemes = {scheme: fit_without(chain, name)}
        tests = BiasTests(self.study, self.estimator, measures, self.domains, schemes)
        return (tested.figures for tested in tests)
