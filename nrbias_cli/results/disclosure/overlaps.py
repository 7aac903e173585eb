"""Finds domains of two columns that hold nearly the same rows, so that their difference is of few.

The published domains of each column are the nodes of a graph, with one more node for the column's
other rows, whose total follows by subtraction. Each row is an edge between its two nodes. Some
domains of one column less some of the other leave just the rows that cross a cut of that graph.
So a total of few rows can be had if, and only if, a cut has few edges.
"""

from __future__ import annotations

import heapq
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy

from nrbias_cli.common.arrays import Floats, Ints, Mask
from nrbias_cli.results.disclosure.census import few

_ROWS_TRIED = 30
"""So many times the threshold of a node's rows show that most pairs of columns are far apart."""


class Partition(NamedTuple):
    """The cells of a cube, over the rows that are counted."""

    cell_of_row: Ints
    blank: Mask
    """The cells whose rows lack a column."""
    secret: Mask
    """The cells whose totals are protected. How many rows lack a column is no secret."""
    withheld: Mask
    cost: Floats
    """The cost of withholding each cell."""

    def node_of_cell(self) -> Ints:
        """Each published cell has a node of its own. The others share node 0."""
        published = ~self.withheld & ~self.blank
        return np.cumsum(published) * published

    def size(self) -> int:
        """The number of nodes."""
        return int(self.node_of_cell().max()) + 1

    def node_of_row(self) -> Ints:
        return self.node_of_cell()[self.cell_of_row]

    def secret_nodes(self) -> Mask:
        """The nodes that have a row of a secret cell."""
        has_rows = np.bincount(self.cell_of_row, minlength=len(self.blank)) > 0
        return np.bincount(self.node_of_cell(), has_rows & self.secret) > 0

    def is_parted(self, sides: Mask) -> Mask:
        """Whether each side holds some but not all of the secret nodes. Shape (sides, nodes)."""
        held = sides[:, self.secret_nodes()]
        return np.asarray(held.any(axis=1) & ~held.all(axis=1))

    def cells_that_join(self, sides: Mask) -> Ints:
        """The cheapest cell on each side that lacks node 0. Withheld, they join the two sides."""
        of_sides = [np.flatnonzero(side[self.node_of_cell()]) for side in sides if not side[0]]
        if not all(len(cells) for cells in of_sides):
            return np.zeros(0, int)
        return np.array([cells[np.argmin(self.cost[cells])] for cells in of_sides], int)


def close_pairs(partitions: Sequence[Partition], least: int) -> list[list[int]]:
    """The positions of the pairs of partitions that a quick test cannot clear."""
    apart = _far_apart(partitions, least)
    return list(np.argwhere(np.triu(~apart & ~apart.T, 1)).tolist())


def _far_apart(partitions: Sequence[Partition], least: int) -> Mask:
    """The pairs in which no small cut can part the secret nodes of one of the two.

    Starting from the first's largest node, a node is tied if `least` rows join it to tied nodes.
    A small cut leaves all tied nodes on one side. Only some of a large node's rows are counted.
    """
    sizes = [partition.size() for partition in partitions]
    starts, owner = np.cumsum([0, *sizes[:-1]]), np.repeat(np.arange(len(sizes)), sizes)
    secret = np.concatenate([partition.secret_nodes() for partition in partitions])
    nodes = np.column_stack([partition.node_of_row() for partition in partitions]) + starts
    entries = np.ones(nodes.size, np.int32), nodes.ravel(), len(sizes) * np.arange(len(nodes) + 1)
    by_row = scipy.sparse.csr_array(entries, (len(nodes), len(owner)))
    by_node, apart = by_row.T.tocsr(), []
    counts = np.diff(by_node.indptr)
    steps = np.maximum(counts // (_ROWS_TRIED * least), 1)
    by_node.data *= np.arange(by_node.nnz) % np.repeat(steps, counts) == 0
    by_node.eliminate_zeros()
    for start, size in zip(starts, sizes, strict=True):
        own = slice(start, start + size)
        shared = (by_node[own] @ by_row).toarray()
        own_tied = np.zeros((size, len(sizes)), bool)
        own_tied[np.argmax(counts[own] * secret[own])] = True
        before = -1
        while before != (before := own_tied.sum()):
            tied = (shared * own_tied[:, owner]).sum(axis=0) >= least
            own_tied |= np.add.reduceat(shared * tied, starts, axis=1) >= least
        apart.append(
            own_tied[secret[own]].all(axis=0) | np.logical_and.reduceat(tied | ~secret, starts)
        )
    return np.array(apart)


def cells_against_a_cut(
    one: Partition, other: Partition, least: int, only_secret_rows: bool
) -> list[Ints]:
    """For one small cut, the cells of each partition that would close it if they were withheld.

    A cut counts if it parts the secret nodes of both partitions. With `only_secret_rows`, it must
    also cross a row that is secret in both. The list is empty if no cut counts.
    """
    ends, size = (one.node_of_row(), other.node_of_row() + one.size()), one.size() + other.size()
    graph = _graph(*ends, np.ones(len(ends[0])), size)
    component = _components(graph)
    secret_rows = one.secret[one.cell_of_row] & other.secret[other.cell_of_row]
    for side in _small_cuts(graph, least):
        if only_secret_rows and not secret_rows[side[ends[0]] != side[ends[1]]].any():
            continue
        sides = np.array([side, ~side & (component == component[np.argmax(side)])])
        of_one, of_other = np.split(sides, [one.size()], axis=1)
        if (one.is_parted(of_one) & other.is_parted(of_other)).any():
            return [one.cells_that_join(of_one), other.cells_that_join(of_other)]
    return []


def _small_cuts(graph: Any, least: int) -> Iterator[Mask]:
    """One side of some cuts that have 1 to `least` - 1 rows. If there is such a cut, one is found.

    Nodes that no small cut can part are merged, until a merged node has few edges or none is left.
    """
    merged_into = np.arange(graph.shape[0])
    while graph.nnz:
        light = np.flatnonzero(few(graph.sum(axis=1), least))
        yield from (merged_into == node for node in light)
        pairs = _inseparable(graph, least) or [(light[0], graph[[light[0]]].argmax())]
        first, second = np.array(pairs).T
        labels = _components(_graph(first, second, np.ones(len(pairs)), graph.shape[0]))
        edges = scipy.sparse.triu(graph)
        graph = _graph(labels[edges.row], labels[edges.col], edges.data, labels.max() + 1)
        merged_into = labels[merged_into]


def _inseparable(graph: Any, least: int) -> list[tuple[int, int]]:
    """Pairs of nodes that no small cut parts (Nagamochi and Ibaraki 1992).

    The next node to be visited is the one with the most rows to those visited. Once a neighbour
    has `least` such rows, as many separate paths join it to the node just visited.
    """
    starts, neighbours, weights = (a.tolist() for a in (graph.indptr, graph.indices, graph.data))
    size, pairs = graph.shape[0], []
    joined, visited, queue = [0.0] * size, [False] * size, [(0.0, node) for node in range(size)]
    while queue:
        _, node = heapq.heappop(queue)
        if visited[node]:
            continue
        visited[node] = True
        for edge in range(starts[node], starts[node + 1]):
            if not visited[neighbour := neighbours[edge]]:
                joined[neighbour] += weights[edge]
                heapq.heappush(queue, (-joined[neighbour], neighbour))
                if joined[neighbour] >= least:
                    pairs.append((node, neighbour))
    return pairs


def _graph(first: Ints, second: Ints, weights: Floats, size: int) -> Any:
    """The symmetric matrix of the edges' weights between distinct nodes."""
    distinct = first != second
    edges = weights[distinct], (first[distinct].astype(np.int32), second[distinct].astype(np.int32))
    one_way = scipy.sparse.csr_array(edges, (size, size))
    return one_way + one_way.T


def _components(graph: Any) -> Ints:
    return scipy.sparse.csgraph.connected_components(graph, directed=False)[1]
