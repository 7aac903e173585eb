"""What the steps that choose their own form decided, such as selected terms and cells."""

from __future__ import annotations

from nrbias_cli.analyses.study import Analysis
from nrbias_cli.results.catalogue import SCHEMAS
from nrbias_cli.results.table import Table, TableBuilder
from nrbias_cli.spec.root import Spec


class Choices(Analysis):
    @staticmethod
    def wanted(spec: Spec) -> object:
        return True

    def run(self) -> list[Table]:
        tables: dict[str, TableBuilder] = {}
        for numbered in self.study.numbered_steps():
            if numbered.step.context.key == ("response",):
                continue
            for name, rows in numbered.step.description.decisions.items():
                table = tables.setdefault(name, TableBuilder(SCHEMAS[name]))
                for row in rows:
                    table.add(scheme=numbered.scheme, step=numbered.number, **row)
        return [table.table() for table in tables.values()]
