"""Parts of messages and descriptions that several steps share."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from nrbias_cli.common.messages import Listing, Message, Number, Text
from nrbias_cli.common.words import counted, figure
from nrbias_cli.spec.fields import columns_in
from nrbias_cli.weighting.step import StepContext


def amount(value: float, digits: int = 4, is_in_spec: bool = False) -> Text:
    """A weight, a factor or a total. It is private unless the spec itself gives it."""
    return figure(value, digits) if is_in_spec else Number(figure(value, digits))


def listed_cells(names: Iterable[Text], most: int = 5) -> Listing:
    """`(sex = 'F', age = '1') and (sex = 'M', age = '2')`."""
    return Listing([Message("(", name, ")") for name in names], most)


def cells_phrase(context: StepContext, terms: Sequence[str], count: int) -> str:
    if not (names := columns_in(terms)):
        return "a single cell"
    return f"{counted(count, 'cell')} of {context.survey.labels.crossed(names)}"
