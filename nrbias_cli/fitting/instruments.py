"""Pairs model columns x with equally many calibration columns z (Kott 6.1)."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from nrbias_cli.common.arrays import Floats
from nrbias_cli.common.errors import NrbiasError
from nrbias_cli.common.words import listed_quoted
from nrbias_cli.fitting.matrix import cross
from nrbias_cli.fitting.terms import INTERCEPT, Basis


def instruments_for(
    model: Basis, calibration: Basis, counts: Floats, predict_from: Sequence[str] | None = None
) -> tuple[Any, Floats | None]:
    """z, and the matrix that makes it from the calibration columns, if it is not those.

    With more calibration than model columns, z is the unweighted least-squares prediction of x.
    With `predict_from`, the terms that only the model has are predicted from those terms alone
    (Kott and Liao's NMAR3).
    """
    x, z = model.array, calibration.array
    shared = {part.name for part in calibration.terms.parts}
    model_only = [part.name for part in model.terms.parts if part.name not in shared]
    if calibration.size < model.size:
        raise NrbiasError(
            f"the response model has {model.size} columns, but only {calibration.size} are "
            "calibrated.",
            "Add a calibration variable as a proxy for each column of "
            f"{listed_quoted(model_only)}.",
        )
    gram, moments = cross(z, counts, z), cross(z, counts, x)
    mix = np.linalg.solve(gram, moments)
    if predict_from:
        sources = _columns_of(calibration, [INTERCEPT, *predict_from])
        for column in _columns_of(model, model_only):
            mix[:, column] = 0
            mix[sources, column] = np.linalg.solve(
                gram[np.ix_(sources, sources)], moments[sources, column]
            )
    # The squared canonical correlations of x with its prediction: a zero leaves g undetermined.
    whitening = np.linalg.inv(np.linalg.cholesky(cross(x, counts, x)))
    if np.linalg.eigvalsh(whitening @ mix.T @ gram @ mix @ whitening.T)[0] < 1e-10:
        raise NrbiasError(
            f"the calibration variables say too little about {listed_quoted(model_only)} to fit "
            "the response model.",
            "Add a calibration variable that is related to each of them.",
        )
    if calibration.size == model.size and not predict_from:
        return z, None
    return np.ascontiguousarray(mix.T @ z), mix


def _columns_of(basis: Basis, terms: Sequence[str]) -> list[int]:
    return [index for index, (term, _) in enumerate(basis.labels) if term in terms]
