"""Chooses the variance method. A new replication method is one file and one line here."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from nrbias_cli.common.arrays import Floats, Groups, blocks
from nrbias_cli.common.errors import Key, NrbiasError, Warnings, at
from nrbias_cli.design.replicates.base import Replicates
from nrbias_cli.design.replicates.bootstrap import Bootstrap
from nrbias_cli.design.replicates.brr import BalancedRepeated
from nrbias_cli.design.replicates.grouped import GroupedJackknife
from nrbias_cli.design.replicates.jackknife import Jackknife, PairedJackknife
from nrbias_cli.design.replicates.supplied.weights import SuppliedReplicates
from nrbias_cli.design.sample.survey import Survey
from nrbias_cli.spec.root import Spec

AUTO_JACKKNIFE_PSUS = 1000
"""Up to this many PSUs `auto` takes the jackknife, whose cost can grow with PSUs times rows."""
_SCORE_BLOCK = 8
"""Supplied replicates whose multipliers are held at once. Each is as long as the data."""


_METHODS: dict[str, Callable[[Survey], Replicates]] = {
    "jackknife": lambda survey: Jackknife(survey.psus),
    "paired_jackknife": lambda survey: PairedJackknife(survey.psus),
    "grouped_jackknife": lambda survey: GroupedJackknife(
        survey.psus, survey.spec.variance.replicates
    ),
    "brr": lambda survey: BalancedRepeated(survey.psus, survey.spec.variance.rho),
    "bootstrap": lambda survey: Bootstrap(
        survey.psus, survey.spec.variance.replicates, survey.spec.variance.seed
    ),
}


def build_replicates(survey: Survey, warnings: Warnings) -> Replicates | None:
    """The spec's replicates, or None for linearization."""
    method, design = survey.spec.variance.method, survey.spec.design
    if method == "auto" and design.replicates:
        method = "supplied"
    elif method == "auto":
        method = "jackknife" if survey.psus.count <= AUTO_JACKKNIFE_PSUS else "linearization"
    if method != "supplied" and design.replicates:
        message = f"they have no effect with variance method {method}."
        raise NrbiasError(message, "Remove them, or the method.", ("design", "replicates"))
    if method != "supplied" and (survey.psus.fraction == 1).all():
        if not (survey.fpc_removes_response_variance or survey.second_stage):
            message = "every stratum is a certainty, so there is no variance to test against."
            raise NrbiasError(
                message, "Check `fpc`, `psu` and `lonely_psu`, or add `second_stage`.", ("design",)
            )
        if survey.spec.variance.method not in ("auto", "linearization"):
            message = (
                "every PSU was taken, so there are no replicates, and variances are linearized."
            )
            warnings.add(message, ("variance", "method"))
        return None
    with at(("variance", "method")):
        if method == "supplied":
            return SuppliedReplicates(survey, warnings)
        return None if method == "linearization" else _METHODS[method](survey)


def score_variance(survey: Survey) -> tuple[Callable[[Floats], Floats], float]:
    """A function from scores (K, rows) to a root of the covariance of their sums, and its df."""
    psus, df = survey.psus, survey.spec.variance.df
    if survey.parent:
        root_above, df = score_variance(survey.parent.survey)
        parents = survey.parent.rows
        return lambda scores: root_above(parents.sum(scores)), df
    if not survey.spec.design.replicates:
        # The scores of a response model vary by who responds, which `fpc` must not remove.
        restored = np.flatnonzero(psus.row_fractions)
        scale = np.sqrt(psus.row_fractions[restored])
        return (
            lambda scores: np.hstack(
                [psus.root(psus.of_row.sum(scores)), scores[:, restored] * scale]
            ),
            df or psus.df(),
        )
    replicates = SuppliedReplicates(survey, Warnings())

    def root(scores: Floats) -> Floats:
        if survey.substitutes:
            scores = Groups(survey.substitutes.original_of, len(survey.data)).sum(scores)
        changes = [
            (replicates.multipliers(block) - 1) @ scores.T
            for block in blocks(replicates.count, _SCORE_BLOCK)
        ]
        return np.concatenate(changes).T * np.sqrt(replicates.coefficients)

    return root, df or replicates.df(psus, None)


def warn_of_idle_keys(spec: Spec, replicates: Replicates | None, warnings: Warnings) -> None:
    """Warn of keys without effect. Those that the spec alone rules out were refused on reading."""
    design, variance = spec.design, spec.variance
    idle: dict[Key, str] = {}
    if replicates is None:
        for name in variance.given("center", "on_failed_replicate", "replicates", "rho", "seed"):
            idle["variance", name] = "with linearization, which was chosen for this design"
    elif design.replicates:
        if design.strata and not design.psu:
            idle["design", "strata"] = "with supplied replicates and no `psu`"
        if design.replicates.scale and design.replicates.given("rho"):
            idle["design", "replicates", "rho"] = "on the variance beside `scale`"
    for key, reason in idle.items():
        warnings.add(f"it has no effect {reason}.", key)
