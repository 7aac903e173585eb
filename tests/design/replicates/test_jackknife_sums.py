"""The jackknife's short cuts, against its replicate weights written out in full."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from nrbias_cli.common.arrays import Groups, blocks
from nrbias_cli.design.replicates.jackknife import Jackknife, PairedJackknife
from nrbias_cli.design.sample.psus import Psus
from nrbias_cli.fitting.matrix import Block, Matrix

ROWS, PATTERNS = 300, 7
DESIGNS = {
    "pairs": (Jackknife, [2] * 9),
    "one of each pair": (PairedJackknife, [2] * 9),
    "small strata": (Jackknife, [2, 3, 3, 2, 3, 2, 2]),
    "large strata": (Jackknife, [2, 6, 3, 4, 9]),
}


@pytest.fixture(params=[False, True], ids=["small file", "as for a large file"])
def limits(request, monkeypatch):
    if request.param:
        monkeypatch.setattr("nrbias_cli.design.replicates.base._TABLE_ENTRIES", 0)
        monkeypatch.setattr("nrbias_cli.fitting.matrix._CACHE_ENTRIES", 0)


def made(design, rng):
    """A jackknife and its multipliers. Two strata are certainties, and some PSUs have no rows."""
    kind, sizes = DESIGNS[design]
    stratum, fraction = np.repeat(range(len(sizes)), sizes), np.zeros(len(sizes))
    fraction[rng.choice(len(sizes), 2, replace=False)] = 1
    psu = rng.choice(rng.choice(len(stratum), len(stratum) - 4, replace=False), ROWS)
    psus = Psus(Groups(psu, len(stratum)), Groups(stratum, len(sizes)), fraction, [], str)
    multipliers = [
        np.where(stratum[psu] == h, (psu != deleted) * sizes[h] / (sizes[h] - 1), 1)
        for deleted, h in enumerate(stratum)
        if fraction[h] < 1 and (kind is Jackknife or deleted % 2 == 0)
    ]
    return kind(psus), np.array(multipliers)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("design", DESIGNS)
def test_sums_by_pattern(limits, design, seed):
    rng = np.random.default_rng(seed)
    jackknife, multipliers = made(design, rng)
    pattern, values = rng.integers(PATTERNS, size=ROWS), rng.normal(size=ROWS)
    expected = (multipliers * values) @ np.eye(PATTERNS)[pattern]
    sums = jackknife.pattern_sums(Groups(pattern, PATTERNS), values)
    for size in (1, 3, 100):
        found = np.concatenate([sums(block) for block in blocks(len(multipliers), size)])
        assert_allclose(found, expected, atol=1e-11)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("in_domain", [ROWS, 60, 1])
@pytest.mark.parametrize("design", DESIGNS)
def test_adjusted_totals_in_blocks_that_cut_through_strata(limits, design, in_domain, seed):
    rng = np.random.default_rng(seed)
    jackknife, multipliers = made(design, rng)
    pattern, weight = rng.integers(PATTERNS, size=ROWS), rng.uniform(1, 5, ROWS)
    level, amount = rng.integers(3, size=ROWS), rng.normal(size=ROWS)
    factor = rng.uniform(0, 2, (len(multipliers), PATTERNS))
    rows = np.sort(rng.choice(ROWS, in_domain, replace=False))
    columns = np.column_stack([np.eye(3)[level], amount])
    expected = (multipliers * factor[:, pattern] * weight)[:, rows] @ columns[rows]
    rows = None if in_domain == ROWS else rows
    for matrix in (
        Matrix([Block(level, None, 3), Block(None, amount)], ROWS),
        Matrix.of(columns.T),
    ):
        totals = jackknife.pattern_totals(
            Groups(pattern, PATTERNS), weight, matrix.take(rows), rows
        )
        for size in (1, 3, 100):
            found = [totals(block, factor[block]) for block in blocks(len(multipliers), size)]
            assert_allclose(np.concatenate(found), expected, atol=1e-11)
