"""A variance is a sum over independent sources, of replicates or of derivatives."""

import numpy as np
from numpy.testing import assert_allclose

from nrbias_cli.inference.variance.quantity import DerivativeSource, Quantity, ReplicateSource


class TwoReplicates(ReplicateSource):
    def root(self, value, variation):
        return variation * np.sqrt(0.5)


class UnitVariances(DerivativeSource):
    def root(self, value, variation):
        return variation


SAMPLE, OTHER = TwoReplicates(), UnitVariances()
TOP = Quantity(np.array([10.0]), {SAMPLE: np.array([[2.0, -1.0]]), OTHER: np.array([[3.0]])})
BOTTOM = Quantity(np.array([5.0]), {SAMPLE: np.array([[1.0, -2.0]])})


def test_variances_add_and_a_source_that_is_not_listed_adds_none():
    assert_allclose(TOP.se() ** 2, (4 + 1) / 2 + 9)
    assert_allclose((TOP - BOTTOM).se() ** 2, (1 + 1) / 2 + 9)
    root = Quantity.stack([TOP, BOTTOM]).root()
    assert_allclose(root @ root.T, [[11.5, 2], [2, 2.5]])


def test_a_ratio_is_replicated_under_one_source_and_linearized_under_the_other():
    expected = ((12 / 6 - 2) ** 2 + (9 / 3 - 2) ** 2) / 2 + (3 / 5) ** 2
    mapped = Quantity.stack([TOP, BOTTOM]).map(lambda t: t[:1] / t[1:])
    assert_allclose([(TOP / BOTTOM).se() ** 2, mapped.se() ** 2], expected)
