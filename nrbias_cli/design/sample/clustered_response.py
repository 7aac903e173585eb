"""Checks that rows respond one by one, as the variance that is kept from an `fpc` assumes."""

from __future__ import annotations

import numpy as np

from nrbias_cli.common.arrays import Mask, divide
from nrbias_cli.common.errors import Warnings
from nrbias_cli.common.messages import Message, Number
from nrbias_cli.design.sample.psus import Psus
from nrbias_cli.fitting.distributions import f_p_value

_NOTABLE_LOSS = 0.25
"""The share of a variance that may be missing before the reader is told."""
_BEYOND_CHANCE = 0.001


def warn_of_clustered_response(
    psus: Psus, eligible: Mask, responded: Mask, warnings: Warnings
) -> None:
    """Pearson's test that the PSUs of each stratum with an `fpc` respond at one rate."""
    strata = psus.strata
    fraction = strata.spread(np.where(psus.waived, 0.0, psus.fraction))
    rows, respondents = (psus.of_row.sum(mask & eligible) for mask in (eligible, responded))
    rate = strata.spread(divide(strata.sum(respondents), strata.sum(rows)))
    variance = rows * rate * (1 - rate) * (fraction > 0)
    used = variance > 0
    if (df := int(used.sum() - np.count_nonzero(strata.sum(used)))) <= 0:
        return
    effect = float(divide((respondents - rows * rate) ** 2, variance).sum() / df)
    lost = np.average(fraction, weights=variance) * (1 - 1 / max(effect, 1))
    if lost > _NOTABLE_LOSS and f_p_value(effect, df, np.inf) < _BEYOND_CHANCE:
        warnings.add(
            Message(
                "response rates vary between PSUs ",
                Number(f"{effect:.1f} times as much as", "more than"),
                " chance explains, but the variance that is kept from the correction assumes that "
                "rows respond one by one. If whole PSUs refuse, standard errors are too small and "
                "flags may be false. Remove `fpc` for standard errors on the safe side.",
            ),
            ("design", "fpc"),
        )
