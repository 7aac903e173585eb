"""Chooses further cells to withhold, so that no small one can be had by subtraction.

The cells of all cubes are taken together, so the tables of a tier all withhold the same ones.
Wherever one cube refines another, each cell of the coarser is the sum of its parts in the finer.
Those equations hold for every total, under any weights. Two cubes may also nearly agree,
which `overlaps.py` finds.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy

from nrbias_cli.common.arrays import Floats, Groups, Ints, Mask
from nrbias_cli.results.disclosure.census import (
    Census,
    Crossing,
    Holders,
    Source,
    cell_of_row,
    count_rows,
    few,
)
from nrbias_cli.results.disclosure.overlaps import Partition, cells_against_a_cut, close_pairs
from nrbias_cli.results.disclosure.subjects import Cube
from nrbias_cli.results.table import IN_DIFFERENCES, TIERS, Among

_FIRST_ROWS = 2000
"""Among so many rows, most pairs of columns show that neither determines the other."""
_TOLERANCE, _ZERO = 1e-13, 1e-7
"""The least-squares solver's tolerance, and the size below which its results count as zero."""


def nested_crossings(census: Census, cubes: Collection[Cube]) -> dict[Cube, Crossing]:
    """Each cube, crossed also with what its columns determine, as a state does its region."""
    sources = sorted({source for cube in cubes for source in cube.sources}, key=repr)
    within = {s: {other for other in sources if _determines(census, s, other)} for s in sources}
    return {
        cube: count_rows(
            census,
            [other for other in sources if any(other in within[s] for s in cube.sources)],
            census.has_value(cube.variable) if cube.variable else None,
        )
        for cube in cubes
    }


def _determines(census: Census, finer: Source, coarser: Source) -> bool:
    """Whether the rows that share a category of `finer` always share one of `coarser`."""
    (fine_codes, names, _), coarse_codes = census.known(finer), census.known(coarser).codes
    for rows in (slice(_FIRST_ROWS), slice(None)):
        known = fine_codes[rows] >= 0
        codes, others = fine_codes[rows][known], coarse_codes[rows][known]
        of_level = np.zeros(len(names), int)
        of_level[codes] = others
        if (of_level[codes] != others).any():
            return False
    return True


class _Link(NamedTuple):
    """A link from each cell of a finer cube to the cell of a coarser one that holds its rows."""

    parts: Ints
    wholes: Ints
    adds_up: bool
    """Whether the two cubes hold the same kind of total."""
    goes_down: bool
    """Whether parts are withheld with their whole, since they are named after it."""
    goes_up: bool
    """Whether a whole is withheld with any of its parts, since they are one row of a table."""


class Withheld(NamedTuple):
    tiers: list[dict[Cube, Mask]]
    """The cells to withhold in each tier, which include those of the tier before."""
    close: list[tuple[Cube, Cube]]
    """The pairs of cubes that lost cells because they differ in few rows."""


def withheld_cells(
    census: Census,
    crossings: Mapping[Cube, Crossing],
    among: Mapping[Cube, Among],
    families: Collection[Sequence[Cube]],
    least: int,
) -> Withheld:
    """The cells to withhold: the small ones, and their complements.

    A cell is small if it has fewer than `least` rows in one of its cube's sets. The cubes of a
    family publish the same kind of total.
    """
    cells, so_far, tiers = _Cells(census, crossings, least), Among(0), []
    for tier in TIERS:
        so_far |= tier
        sets = {
            cube: census.sets_of(kinds & (so_far if cube.variable else so_far & ~IN_DIFFERENCES))
            for cube, kinds in among.items()
        }
        cells.protect(sets)
        for family in families:
            cells.keep_apart(family, sets)
        cells.protect(sets)
        tiers.append({cube: cells.withheld[places] for cube, places in cells.places.items()})
    return Withheld(tiers, cells.close)


class _Cells:
    """The cells of all cubes, end to end."""

    def __init__(self, census: Census, crossings: Mapping[Cube, Crossing], least: int) -> None:
        self.census, self.crossings, self.least = census, crossings, least
        sizes = [len(crossing.counts) for crossing in crossings.values()]
        self.places = dict(
            zip(crossings, np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1]), strict=True)
        )
        self.counts = np.concatenate([crossing.counts for crossing in crossings.values()])
        self.blank = np.concatenate([crossings[cube].is_blank(cube.sources) for cube in crossings])
        of_values = np.repeat([bool(cube.variable) for cube in crossings], sizes)
        # How many rows lack a column is no secret, but their values of another variable are.
        self.few = few(self.counts, least) & (of_values | ~self.blank)[:, None]
        self.small = np.zeros_like(self.few)
        self.withheld = of_values & self.blank
        is_whole_sample = np.repeat([cube == Cube(frozenset()) for cube in crossings], sizes)
        self.cost = np.where(self.blank | is_whole_sample, np.inf, self.counts.max(axis=1))
        self.links: list[_Link] = []
        self.compared: set[tuple[Sequence[Cube], int]] = set()
        self.close: list[tuple[Cube, Cube]] = []

    def protect(self, sets_of_cube: Mapping[Cube, Mask]) -> None:
        """Withhold more, until the small cells of these sets are safe too."""
        known = self.small.sum()
        for cube, places in self.places.items():
            self.small[places] = self.few[places] & sets_of_cube[cube]
        if self.small.sum() == known:
            return
        self.withheld |= self.small.any(axis=1)
        self.links = self.links or list(self._find_links())
        equations = self._equations()
        sets = np.flatnonzero(self.small.any(axis=0)).tolist()
        while True:
            self._spread()
            before = self.withheld.sum()
            for link in self.links:
                for row_set in sets if link.adds_up else ():
                    self._fill(link, row_set)
            for row_set in sets if self.withheld.sum() == before else ():
                self._break_solutions(equations, row_set)
            if self.withheld.sum() == before:
                return

    def keep_apart(self, family: Sequence[Cube], sets_of_cube: Mapping[Cube, Mask]) -> None:
        """Withhold cells, until no two of these cubes differ by few rows in a set of both."""
        for row_set in range(len(self.census.kinds)):
            cubes = tuple(cube for cube in family if sets_of_cube[cube][row_set])
            if len(cubes) < 2 or (cubes, row_set) in self.compared:
                continue
            self.compared.add((cubes, row_set))
            rows = self.census.rows_in(row_set, cubes[0].variable)
            cells = {c: cell_of_row(self.census, self.crossings[c].sources)[rows] for c in cubes}
            partitions = [self._partition(cube, cells[cube]) for cube in cubes]
            for pair in close_pairs(partitions, self.least):
                self._close_cuts({cubes[at]: cells[cubes[at]] for at in pair}, row_set)

    def _partition(self, cube: Cube, cells: Ints) -> Partition:
        places = self.places[cube]
        blank = self.blank[places]
        secret = ~blank | bool(cube.variable)
        return Partition(cells, blank, secret, self.withheld[places], self.cost[places])

    def _close_cuts(self, cells: Mapping[Cube, Ints], row_set: int) -> None:
        """Withhold cells of two cubes until no small cut is left. They count as small from now."""
        one, other = cells
        # Within a level that both have, a few rows that lack a column would often make a cut.
        only_secret_rows = bool(one.sources & other.sources)
        while True:
            partitions = [self._partition(cube, cells[cube]) for cube in cells]
            found = cells_against_a_cut(partitions[0], partitions[1], self.least, only_secret_rows)
            choices = [self.places[c][at] for c, at in zip(cells, found, strict=False) if len(at)]
            if not choices:
                return
            chosen = min(choices, key=lambda places: self.cost[places].sum())
            self.withheld[chosen] = self.few[chosen, row_set] = True
            self.close.append((one, other))
            self.links = self.links or list(self._find_links())
            self._spread()

    def _find_links(self) -> Iterator[_Link]:
        spans = {cube: set(crossing.sources) for cube, crossing in self.crossings.items()}
        names = {
            cube: cube.sources.union(*(self.census.known(s).made_from for s in cube.sources))
            for cube in self.crossings
        }
        for coarse, whole in self.crossings.items():
            for fine, parts in self.crossings.items():
                if fine == coarse or not spans[coarse] <= spans[fine]:
                    continue
                of_levels, of_holders = (
                    bool(coarse.variable) and fine == Cube(coarse.sources | {levels})
                    for levels in (coarse.variable, Holders(coarse.variable))
                )
                adds_up = fine.variable == coarse.variable
                of_sizes = fine.sources == coarse.sources and not coarse.variable
                if adds_up or of_sizes or of_levels or of_holders:
                    wholes = self.places[coarse][_holding(whole, parts)]
                    goes_down = coarse.sources <= names[fine]
                    yield _Link(self.places[fine], wholes, adds_up, goes_down, of_holders)

    def _spread(self) -> None:
        """The parts of a withheld cell are withheld, since they would add up to it."""
        before = -1
        while before != (before := self.withheld.sum()):
            for parts, wholes, _, goes_down, goes_up in self.links:
                passed = self.withheld[wholes] & (self.blank[parts] | ~self.blank[wholes])
                self.withheld[parts[passed & goes_down]] = True
                if goes_up:
                    self.withheld[wholes[self.withheld[parts] & ~self.blank[parts]]] = True

    def _cost_in(self, cells: Ints, row_set: int) -> Floats:
        """The cost of withholding each cell. One that is empty in the set hides nothing there."""
        return np.where(self.withheld[cells] | (self.counts[cells, row_set] == 0), np.inf, 1) * (
            self.cost[cells] + 1
        )

    def _fill(self, link: _Link, row_set: int) -> None:
        """Where a total's withheld parts are too few rows together, add its smallest other one."""
        parts, wholes = link.parts, link.wholes
        if not (exposed := self.small[parts, row_set] & ~self.withheld[wholes]).any():
            return
        hidden = np.bincount(wholes, self.counts[parts, row_set] * self.withheld[parts])
        lacking = np.flatnonzero(np.isin(wholes, wholes[exposed]) & (hidden[wholes] < self.least))
        cost = self._cost_in(parts[lacking], row_set)
        order = np.argsort(cost, kind="stable")
        totals, firsts = np.unique(wholes[lacking][order], return_index=True)
        chosen = np.where(np.isfinite(cost[order][firsts]), parts[lacking][order][firsts], totals)
        self.withheld[chosen[np.isfinite(self.cost[chosen])]] = True

    def _equations(self) -> Any:
        """The equations that each total less its parts is zero. Shape (equations, cells)."""
        lines, cells, signs, count = [], [], [], 0
        for parts, wholes, adds_up, *_ in self.links:
            if adds_up:
                totals, line = np.unique(wholes, return_inverse=True)
                lines += [count + line, count + np.arange(len(totals))]
                cells += [parts, totals]
                signs += [np.full(len(parts), -1.0), np.ones(len(totals))]
                count += len(totals)
        if not count:
            return scipy.sparse.csc_array((1, len(self.counts)))
        places = np.concatenate(lines), np.concatenate(cells)
        return scipy.sparse.csc_array((np.concatenate(signs), places), (count, len(self.counts)))

    def _break_solutions(self, equations: Any, row_set: int) -> None:
        """Withhold one term of each formula by which several equations together give a small cell.

        A cell can be solved for if it is zero in every solution of A x = 0, where A holds the
        equations' withheld columns. One solution drawn at random shows which cells those are. The
        reader is taken to know which cells are empty.
        """
        unknown = np.flatnonzero(self.withheld & (self.counts[:, row_set] > 0))
        matrix = equations[:, unknown].tocsr()
        drawn = np.random.default_rng(0).normal(size=len(unknown))
        free = drawn - _least_squares(matrix, matrix @ drawn)
        chosen: list[int] = []
        for at in np.flatnonzero((np.abs(free) < _ZERO) & self.small[unknown, row_set]).tolist():
            formula = np.abs(
                equations.T @ _least_squares(matrix.T, 1.0 * (np.arange(len(unknown)) == at))
            )
            terms = np.flatnonzero(formula > _ZERO)
            terms = terms[np.isfinite(self._cost_in(terms, row_set))]
            if len(terms) and not np.isin(terms, chosen).any():
                terms = terms[formula[terms] >= formula[terms].max() / 2]
                chosen.append(int(terms[np.argmin(self.cost[terms])]))
        self.withheld[chosen] = True


def _least_squares(matrix: Any, target: Floats) -> Floats:
    """The least-squares solution of least norm."""
    steps = 10 * max(matrix.shape)
    return scipy.sparse.linalg.lsqr(matrix, target, 0, _TOLERANCE, _TOLERANCE, 0, steps)[0]


def _holding(coarse: Crossing, fine: Crossing) -> Ints:
    """The position of the coarse cell that holds each fine one."""
    both = np.vstack([coarse.levels, fine.levels_of(coarse.sources)]) + 1
    # A crossing's cells are in the order of their levels, as these groups are.
    cells = Groups.crossing([(of_source, of_source.max() + 1) for of_source in both.T], len(both))
    return cells.codes[len(coarse.levels) :]
