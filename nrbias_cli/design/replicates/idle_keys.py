"""Warns of keys that have no effect under the variance method that was chosen."""

from __future__ import annotations

from nrbias_cli.common.errors import Key, Warnings
from nrbias_cli.design.replicates.base import Replicates
from nrbias_cli.spec.root import Spec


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
