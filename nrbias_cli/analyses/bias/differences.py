"""To be written."""

from __future__ import annotations

from nrbias_cli.analyses.study import Analysis
from nrbias_cli.results.table import Table
from nrbias_cli.spec.root import Spec


class Differences(Analysis):
    @staticmethod
    def wanted(spec: Spec) -> object:
        return False

    def run(self) -> list[Table]:
        return []
