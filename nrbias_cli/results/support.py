"""How a table declares the rows of the data that its figures rest on."""

from __future__ import annotations

from enum import Enum, Flag, auto
from typing import NamedTuple


class Among(Flag):
    """Sets of rows, within each of which a figure needs enough."""

    RESPONDENTS = auto()
    """The rows that have a weight under a scheme."""
    SAMPLE = auto()
    """The rows of the full sample or the reference survey, and those that pass each step."""
    SAMPLED = auto()
    """Every sampled row, eligible or not, and the complete responses."""
    NONRESPONDENTS = auto()
    LOST = auto()
    """The rows of the full sample that a scheme drops. They show in its bias."""
    LOST_ON_THE_WAY = auto()
    """The rows that a step drops. They show in the change that it makes to an estimate."""
    ADDED = auto()
    """The rows that only one of two schemes weights. They show in the difference of the two."""


IN_DIFFERENCES = Among.LOST | Among.LOST_ON_THE_WAY | Among.ADDED
"""The sets that show only in differences: no figure is about their rows alone."""

TIERS = (
    Among.RESPONDENTS | Among.SAMPLE | Among.SAMPLED,
    Among.ADDED,
    Among.NONRESPONDENTS | Among.LOST,
    Among.LOST_ON_THE_WAY,
)
"""A table withholds for the sets of its last tier and of all before it.

So few nonrespondents blank a bias and not the respondents' own estimate, while all tables that
tell of one set withhold the same cells for it.
"""


class About(Enum):
    """What the keys of a table's row name."""

    WHOLE = auto()
    """The keys name nothing within the sample."""
    VARIABLE = auto()
    """The keys are `variable`, and any of `level`, `by` and `domain`. No level means all levels."""
    DOMAIN = auto()
    """The keys are `by` and `domain`."""
    CELL = auto()
    """The rows are the cells of a `scheme` and `step`, in their order."""
    MARGIN = auto()
    """The keys are a `term` and `level`, or else the rows are a step's cells, in order."""
    TERM = auto()
    """A model's `term`. Its coefficients are contrasts, so they rest on all its levels."""
    BIAS = auto()
    """The table is made from the rows of `bias`, and names nothing of its own."""


class Support(NamedTuple):
    """The rows of the data that a table's figures rest on."""

    about: About
    among: Among = Among.RESPONDENTS
    counts: tuple[str, ...] = ()
    """The columns that count rows which a row's figures rest on too."""
    model: tuple[str, ...] = ()
    """The keys that the coefficients of one model share."""
    extremes: tuple[str, ...] = ()
    """The figures that are always one row's."""
