"""Item response rates, and the bias of the items that too few answered (NCES standards 1-3, 4-4).

An item's rate is the share of those asked who answered, under the main scheme's final weights.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from nrbias_cli.analyses.bias.tested import BiasTable
from nrbias_cli.analyses.response.rates import overall_response_rate
from nrbias_cli.analyses.study import Analysis, Study
from nrbias_cli.common.arrays import WORKING_ENTRIES, blocks
from nrbias_cli.common.errors import NrbiasError
from nrbias_cli.common.messages import Omission
from nrbias_cli.fitting.matrix import Block, Matrix
from nrbias_cli.inference.bias.comparison import BiasTest
from nrbias_cli.inference.bias.evidence import Examiner
from nrbias_cli.inference.bias.items import Item, item_comparisons
from nrbias_cli.inference.bias.response import Responses, SchemeResponse
from nrbias_cli.inference.estimands.statistics import MEAN
from nrbias_cli.inference.variance.quantity import Quantity
from nrbias_cli.inference.variance.response import WholeRowVariance
from nrbias_cli.results.results import main_scheme
from nrbias_cli.results.schemas.items import ITEM_BIAS, ITEM_RATES
from nrbias_cli.results.summary import is_below, item_summary_of
from nrbias_cli.results.table import Table, TableBuilder
from nrbias_cli.spec.root import Spec

_KEY = ("items",)
_NOBODY_ASKED = "no respondent was asked it"
_NO_UNIT_RATE = "total_rate is blank, since the unit response rate is not known"


def item_of(study: Study, name: str) -> Item:
    data = study.survey.data
    asked = study.schemes[main_scheme(study.spec)].row_has_weight() & ~data.not_asked(name)
    return Item(name, asked, asked & ~data.missing(name))


class Items(Analysis):
    response_variance = WholeRowVariance

    @staticmethod
    def wanted(spec: Spec) -> object:
        return spec.items

    def __init__(self, study: Study) -> None:
        super().__init__(study)
        assert self.spec.items
        self.options, scheme = self.spec.items, main_scheme(self.spec)
        if not (names := self.options.variables or self.spec.outcomes):
            raise NrbiasError("there is no item.", "List the questions under `variables`.", _KEY)
        self.items, chain = [item_of(study, name) for name in names], study.schemes[scheme]
        self.final = SchemeResponse(self.estimator, scheme, chain, chain.final)
        own = self.options.characteristics
        self.measures = study.measures(
            own or self.spec.test.variables,
            (*_KEY, "characteristics") if own else ("test", "variables"),
        )
        self.domains = self.find_domains()

    def run(self) -> list[Table]:
        rates = self._rates()
        low = [
            item for item, is_low in zip(self.items, rates.columns["low"], strict=True) if is_low
        ]
        if low and not self.measures.count:
            message = "the items below the threshold are not tested, for want of characteristics."
            self.warnings.add(Omission(message), _KEY)
            return [rates]
        bias = self._bias(low)
        return [rates, bias, item_summary_of(bias, self.spec.test.alpha)]

    def _rates(self) -> Table:
        table, unit_rate = TableBuilder(ITEM_RATES), self._unit_rate()
        for batch in blocks(len(self.items), WORKING_ENTRIES // len(self.survey.data)):
            items = self.items[batch.start : batch.stop]
            rates = self._shares_answering(items)
            asked = np.array([item.asked.sum() for item in items])
            answered = np.array([item.answered.sum() for item in items])
            table.add(
                item=[str(item.name) for item in items],
                asked=asked,
                answered=answered,
                rate=rates.value,
                se=rates.without_noise(1.0).se(),
                total_rate=rates.value * unit_rate,
                low=is_below(rates.value, self.options.threshold),
                note=np.select(
                    [asked == 0, np.isnan(unit_rate)], [_NOBODY_ASKED, _NO_UNIT_RATE], ""
                ),
            )
        return table.table()

    def _shares_answering(self, items: Sequence[Item]) -> Quantity:
        masks = [item.answered for item in items] + [item.asked for item in items]
        matrix = Matrix([Block(None, rows.astype(float)) for rows in masks], len(self.survey.data))
        totals = next(self.final.totals(matrix, [None]))
        return totals[: len(items)] / totals[len(items) :]

    def _unit_rate(self) -> float:
        if not (self.spec.response or self.spec.design.parent):
            return math.nan
        return overall_response_rate(self.study, self.estimator)

    def _bias(self, low: Sequence[Item]) -> Table:
        table, measures, domains = BiasTable(ITEM_BIAS, self.estimator), self.measures, self.domains
        for batch in blocks(len(low), WORKING_ENTRIES // len(self.survey.data) // len(domains)):
            items = low[batch.start : batch.stop]
            for asked, answering in item_comparisons(items, self.final, measures, domains):
                test = BiasTest(self.estimator, asked, measures, self.spec.test, [MEAN], domains)
                for tested in Examiner(test, self.survey.psus).examine([Responses.of(answering)]):
                    table.add(*tested, item=str(answering.item.name))
        return table.judged(self.spec.test, "item")
