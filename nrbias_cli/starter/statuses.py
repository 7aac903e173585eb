"""Finds the column that tells who responded, and the status that each of its codes stands for."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from nrbias_cli.common.arrays import Mask
from nrbias_cli.common.words import listed
from nrbias_cli.data.columns.column import Factor
from nrbias_cli.spec.design import STATUSES
from nrbias_cli.starter.columns import FileColumns, in_words, says
from nrbias_cli.starter.lines import comment, commented, scalar, sequence

_OF_RESPONSE = (
    r"^((is|has|did|unit|survey|final|hh|w\d|wave\d?)_?)?(non_?)?"
    r"(resp|respond|responded|respondent|responder|response|complete|completed|interviewed"
    r"|participated|disp|disposition)"
    r"(_?(status|stat|flag|ind|indicator|code|outcome|w?\d|wave_?\d))?$|^(status|r|ridstatr|db130|hv015)$"
)
"""Names that tell a status column even if its codes have no labels."""
_PERHAPS = r"resp|status|disposition|outcome|result|complete|panstat"
_PERHAPS_TITLE = r"(response|interview|panel) status|disposition|result of.* interview|responded"
_WORDS = {
    "unknown": r"unk|undetermined|not known",
    "ineligible": r"inelig|no[nt].?elig|out.of.scope|vacant|deceased|died|^closed|non.?resid"
    r"|not (select|sampl|a (house|dwell|resid|business))",
    "nonrespondent": r"\bnon|refus|\bno\b|not |n.t |never|(interviewed|screen\w*) only"
    r"|(in|un)complete|unable|break|fail|cancel|withdr",
    "partial": r"partial|partly",
    "respondent": r"respond|respons|^resp$|complete|interview|examined",
}
_FLAGS = (("0", "1"), ("false", "true"), ("no", "yes"), ("n", "y"))
_FULLER = 0.5
"""Respondents' rows have so many more values, at least, if the file holds answers."""
_MOST_STATUSES = 12
"""A column with more levels is too detailed for its statuses to be guessed."""


@dataclass(frozen=True)
class Statuses:
    factor: Factor
    of_level: tuple[str, ...]
    note: str = ""

    def rows(self, *statuses: str) -> Mask:
        return np.isin(self.factor.codes, self.levels(*statuses))

    def levels(self, *statuses: str) -> list[int]:
        return [index for index, status in enumerate(self.of_level) if status in statuses]

    @property
    def respondents(self) -> Mask:
        return self.rows("respondent", "partial")

    @property
    def nonrespondents(self) -> Mask:
        return self.rows("nonrespondent")


def find_statuses(columns: FileColumns, rows: Mask) -> Statuses | None:
    """The statuses in the likeliest column. Unless its name is sure, all `rows` must have it."""
    sure = columns.called(_OF_RESPONSE)
    for name in dict.fromkeys([*sure, *columns.called(_PERHAPS, _PERHAPS_TITLE)]):
        known = name in sure or not columns.data.missing(name)[rows].any()
        if known and 1 < columns.levels(name) <= _MOST_STATUSES:
            named_so = name in sure or says(_PERHAPS_TITLE, columns.title(name))
            if statuses := _read(columns, name, named_so):
                return statuses
    return None


def may_be_status(name: str) -> bool:
    return says(_OF_RESPONSE, in_words(name)) or says(_PERHAPS, in_words(name))


def _read(columns: FileColumns, name: str, named_so: bool) -> Statuses | None:
    """A column's statuses, by the wording of its levels or else by which has the fullest rows."""
    factor = columns.data.factor(name)
    levels = [level.lower() for level in factor.levels]
    if named_so and (flag := next((f for f in _FLAGS if set(f) == set(levels)), None)):
        responded = flag[0] if says("non_?resp", in_words(name)) else flag[1]
        of_flag = ("respondent" if level == responded else "nonrespondent" for level in levels)
        return Statuses(factor, tuple(of_flag))
    if name.lower() == "ridstatr" and factor.keys == ("1", "2"):
        note = "In NHANES, 1 is interviewed only, and 2 is interviewed and examined."
        return Statuses(factor, ("nonrespondent", "respondent"), note)
    worded = [next((s for s, words in _WORDS.items() if says(words, x)), "") for x in levels]
    values = sum((~columns.data.missing(n)).astype(float) for n in columns.data.columns)
    fills = np.bincount(factor.codes + 1, values)[1:] / np.bincount(factor.codes + 1)[1:]
    doubt = ""
    if "respondent" in worded and (named_so or {"nonrespondent", "unknown"} & set(worded)):
        if unclear := [x for x, status in zip(factor.levels, worded, strict=True) if not status]:
            doubt = f"The wording does not tell the status of {listed(unclear, _MOST_STATUSES)}."
    elif named_so and (columns.is_numeric(name) or max(map(len, levels)) <= 3 or any(worded)):
        worded[int(np.argmax(fills))] = "respondent"
        doubt = "The codes do not tell who responded. No code has fuller rows than the one taken."
    else:
        return None
    of_level = [status or "nonrespondent" for status in worded]
    # Whatever its wording, a respondent's row is not as empty as the nonrespondents'.
    by_status = {status: fills[np.array(of_level) == status] for status in STATUSES}
    least = max(by_status["nonrespondent"], default=-1.0)
    if max(by_status["respondent"]) > least + _FULLER:
        empty = [i for i, s in enumerate(of_level) if s == "respondent" and fills[i] <= least]
        if empty:
            levels = [factor.levels[i] for i in empty]
            doubt += f" The rows of {listed(levels)} are as empty as the nonrespondents'."
    return Statuses(factor, tuple(of_level), doubt.strip())


def response_lines(statuses: Statuses | None) -> Iterator[str]:
    if statuses is None:
        yield comment("No status column was found, so every row counts as a respondent.")
        yield comment("response: {column: status, respondent: [1], nonrespondent: [2]}")
        return
    factor = statuses.factor
    yield commented("response:", "guess: check each code")
    yield f"  column: {scalar(factor.name)}"
    for status in STATUSES:
        if levels := statuses.levels(status):
            labels = [factor.levels[i] for i in levels if factor.levels[i] != factor.keys[i]]
            codes = sequence(factor.keys[i] for i in levels)
            yield commented(f"  {status}: {codes}", "; ".join(labels))
    if statuses.note:
        yield comment(statuses.note, 2)
