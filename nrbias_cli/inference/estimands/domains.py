"""Domains: the subgroups within which estimates are made."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from nrbias_cli.common import limits
from nrbias_cli.common.arrays import Floats, Ints, Mask
from nrbias_cli.common.errors import Key, NrbiasError, Problems, Warnings
from nrbias_cli.common.messages import Count, Message, Number
from nrbias_cli.common.words import quoted
from nrbias_cli.data.columns.dataset import Dataset
from nrbias_cli.fitting.terms import Cells
from nrbias_cli.spec.fields import Reference


class Domain(NamedTuple):
    by: str
    """The term of which the domain is a category."""
    name: str
    rows: Ints | None
    """The domain's rows, or None for the whole sample."""
    reference_rows: Ints | None = None
    """The domain's rows in a reference survey."""
    levels: tuple[str, ...] = ()
    """The domain's levels as the data have them. Its `name` may give numbers in their place."""

    def pick(self, values: Floats) -> Floats:
        """The domain's part of something that every row has."""
        return values if self.rows is None else values[self.rows]

    def count_of(self, among: Mask) -> int:
        return int(self.pick(among).sum())


WHOLE_SAMPLE = Domain("", "", None)


def limit_levels(name: str, count: int, data: Dataset) -> None:
    if count > limits.LEVELS:
        raise NrbiasError(
            Message(
                f"{quoted(name)} has ",
                Number(f"{count:,}", "too many"),
                f" categories in {data.source}; the limit is {limits.LEVELS:,}.",
            ),
            "Group them under `derive`. An amount can be `numeric`, but not as a domain.",
        )


def find_domains(
    data: Dataset, eligible: Mask, terms: Mapping[Key, Reference], warnings: Warnings
) -> list[Domain]:
    """The whole sample, and then each category of each term. The terms come by their keys."""
    domains, problems = [WHOLE_SAMPLE], Problems()
    for key, term in terms.items():
        with problems.gather(key):
            known = data.complete(term.columns)
            if not known.any():
                raise NrbiasError(f"{quoted(term)} is missing in every analysed row.", "Remove it.")
            if lacking := int((~known & eligible).sum()):
                message = Message(
                    f"{quoted(term)} is missing in ",
                    Count(lacking, "eligible row"),
                    f" of {data.source}, which are in none of its domains.",
                )
                warnings.add(message, key[:-1])
            cells = Cells.of(data, [term], known)
            limit_levels(term, cells.size, data)
            rows = np.flatnonzero(known)
            pieces = cells.groups.subset(rows).split(rows)
            domains += [
                Domain(str(term), cells.label(c), piece, None, cells.names(c))
                for c, piece in enumerate(pieces)
            ]
    problems.stop_if_any()
    return domains
