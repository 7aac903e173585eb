"""Every analysis, in the order in which they run. A new one is one file and one line here."""

from __future__ import annotations

from nrbias_cli.analyses.bias import Bias
from nrbias_cli.analyses.response_rates import ResponseRates
from nrbias_cli.analyses.study import Analysis
from nrbias_cli.analyses.weights_summary import WeightsSummary

ANALYSES: list[type[Analysis]] = [
    Bias,
    WeightsSummary,
    ResponseRates,
]
