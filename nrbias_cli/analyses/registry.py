"""Every analysis. A new one is one file and one line here."""

from __future__ import annotations

from nrbias_cli.analyses.bias.benchmarks import Benchmarks
from nrbias_cli.analyses.bias.differences import Differences
from nrbias_cli.analyses.bias.follow_up import FollowUp
from nrbias_cli.analyses.bias.hold_out import HoldOut
from nrbias_cli.analyses.bias.schemes import Bias
from nrbias_cli.analyses.models.imputation import Imputations
from nrbias_cli.analyses.models.regression import Regressions
from nrbias_cli.analyses.models.response_model import ResponseModels
from nrbias_cli.analyses.outcomes.added_variance import AddedVariance
from nrbias_cli.analyses.outcomes.bias import OutcomeBias
from nrbias_cli.analyses.outcomes.estimates import Estimates
from nrbias_cli.analyses.outcomes.pattern_mixture import PatternMixture
from nrbias_cli.analyses.outcomes.sensitivity import Sensitivity
from nrbias_cli.analyses.response.effort import Effort
from nrbias_cli.analyses.response.independence import Independence
from nrbias_cli.analyses.response.items import Items
from nrbias_cli.analyses.response.rates import ResponseRates
from nrbias_cli.analyses.response.representativity import Representativity
from nrbias_cli.analyses.study import Analysis
from nrbias_cli.analyses.weights.choices import Choices
from nrbias_cli.analyses.weights.export import Export
from nrbias_cli.analyses.weights.margins import Margins
from nrbias_cli.analyses.weights.summary import WeightsSummary

ANALYSES: list[type[Analysis]] = [
    Bias,
    HoldOut,
    Differences,
    FollowUp,
    Estimates,
    OutcomeBias,
    AddedVariance,
    WeightsSummary,
    Margins,
    ResponseModels,
    ResponseRates,
    Independence,
    Items,
    Benchmarks,
    Effort,
    Sensitivity,
    PatternMixture,
    Representativity,
    Choices,
    Regressions,
    Imputations,
    Export,
]
