"""Each row's response status."""

from __future__ import annotations

from collections.abc import Sequence
from enum import IntEnum

import numpy as np

from nrbias_cli.common.arrays import Ints, Mask
from nrbias_cli.common.errors import Problems, at
from nrbias_cli.common.messages import Message, listed_values
from nrbias_cli.common.words import quoted
from nrbias_cli.data.columns.dataset import Dataset
from nrbias_cli.spec.design import STATUSES, Response


class Status(IntEnum):
    RESPONDENT = 0
    PARTIAL = 1
    NONRESPONDENT = 2
    INELIGIBLE = 3
    UNKNOWN = 4


def nonrespondents_among(response: Response, data: Dataset) -> int:
    """The number of nonrespondents among rows that are not analysed, and need no valid status."""
    codes = response.nonrespondent if response.respondent else ["0", "no", "false", "n", "f"]
    return int(_has_code(response, data, codes).sum())


def marked_as_respondents(response: Response, data: Dataset) -> Mask:
    """The rows with the code of a response, where others need no valid status."""
    codes = [*response.respondent, *response.partial] or ["1", "yes", "true", "y", "t"]
    return _has_code(response, data, codes)


def _has_code(response: Response, data: Dataset, codes: Sequence[str]) -> Mask:
    factor = data.factor(response.column)
    return np.isin(factor.codes, [i for code in codes for i in factor.matches(code)])


def read_status(response: Response | None, data: Dataset) -> Ints:
    if response is None:
        return np.zeros(len(data), np.int8)
    with at(("response",)):
        hint = "Give every row a status, or leave these rows out with `where`."
        data.require([response.column], None, hint)
        if not response.respondent:
            responded = data.flag(response.column) == 1
            return np.array([Status.NONRESPONDENT, Status.RESPONDENT], np.int8).take(responded)

    factor, problems = data.factor(response.column), Problems()
    statuses = np.full(len(factor.levels), -1, np.int8)
    for name in STATUSES:
        for code in getattr(response, name):
            for index in factor.matches(code):
                if statuses[index] not in (-1, Status[name.upper()]):
                    message = f"{quoted(code)} is listed as {STATUSES[statuses[index]]} too."
                    problems.add(message, "Give each code one status.", ("response", name))
                statuses[index] = Status[name.upper()]
    status = statuses[factor.codes]
    if (unlisted := status < 0).any():
        levels = [factor.levels[index] for index in np.flatnonzero(statuses < 0)]
        problems.add(
            Message(
                f"{quoted(factor.name)} has ",
                listed_values(levels, factor.name),
                ", which no list names, in ",
                data.describe(unlisted),
                ".",
            ),
            f"List each code under one of {', '.join(STATUSES)}.",
            ("response",),
        )
    problems.stop_if_any()
    return status
