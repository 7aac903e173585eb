"""Finds the column that tells who responded, and the status that each of its codes stands for.

A code is placed by its wording, unless its rows contradict that. Rows alone place a code only if
they leave no doubt. Any other code is left open, and the draft does not run until it is placed.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from nrbias_cli.common.arrays import Ints, Mask
from nrbias_cli.common.words import counted, listed
from nrbias_cli.data.columns.column import Factor
from nrbias_cli.spec.design import STATUSES
from nrbias_cli.starter.columns import FileColumns, in_words, is_filler, says
from nrbias_cli.starter.dispositions import usual_labels, worded_status
from nrbias_cli.starter.lines import comment, commented, scalar, sequence

_OF_RESPONSE = (
    r"^((is|has|did|unit|survey|final|hh|aapor|w\d|wave\d?)_?)?(no[nt]?_?)?"
    r"(resp|respond|responded|respondent|responder|response|complete|completed|interviewed"
    r"|participated|finished|refused|refusal|disp|dispo|disposition)"
    r"(_?(status|stat|flag|ind|indicator|code|outcome|w?\d|wave_?\d))?$"
    r"|^(interview|final|survey|participation|aapor)_(status|result|outcome|code)$"
    r"|^(status|r|ridstatr|db130|hv015|interva|aapor)$"
)
"""Names that tell a status column even if its codes have no labels."""
_PERHAPS = r"resp|status|disposition|outcome|result|complete|particip|panstat"
_OF_A_RESULT = r"^(outcome|result)(_code)?$|disposition"
_TITLE = r"(response|interview|panel) status|disposition|result of.* interview|responded"
_YES_IS_RESPONSE = r"resp|complete|interviewed|participated|finished|^r$"
_NEGATION = r"(^|_|unit)(no[nt]?|never)(_|resp|compl|interv|partic)"
_OF_NONRESPONSE = r"(^|_|unit)(no[nt]?|never)_?(resp|compl|interv|partic)|refus"
_FLAGS = (("0", "1"), ("false", "true"), ("no", "yes"), ("n", "y"))
_ABOUT_NONRESPONSE = r"reason|refus|declin|non.?resp|inelig|\bwhy|comment|remark|notes?\b"
"""Columns that nonrespondents may have in place of answers."""
_CLEAR_LEAD = 3
"""So many more columns with values are answers, and not just a record of the fieldwork."""
_MOST_STATUSES = 60
"""A column with more levels is no list of dispositions."""
OPEN = ""
"""The status of a code that the user must place."""


@dataclass(frozen=True)
class Statuses:
    factor: Factor
    labels: tuple[str, ...]
    """Each level's wording: the file's, or that of a well-known scheme of codes."""
    of_level: tuple[str, ...]
    filled: Ints
    """For each level, the number of columns that it has, as `_columns_held` decides."""
    others: tuple[str, ...] = ()
    """Further columns that tell response or eligibility."""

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

    def for_sorting_variables(self) -> tuple[Mask, Mask]:
        """The rows that may have answers, and those that have only the frame's variables.

        Where no code is placed on a side, the fullest or the emptiest open codes stand in for it.
        """
        open_levels = np.array(self.levels(OPEN), int)
        filled = self.filled[open_levels]
        answering, silent = self.respondents, self.nonrespondents
        if not answering.any() and len(filled):
            answering = np.isin(self.factor.codes, open_levels[np.argmax(filled)])
        if not silent.any():
            silent = self.rows("unknown")
        if not silent.any() and len(filled):
            silent = np.isin(self.factor.codes, open_levels[filled == filled.min()]) & ~answering
        return answering, silent


def find_statuses(columns: FileColumns, rows: Mask) -> Statuses | None:
    """The statuses in the likeliest column. Unless its name is sure, all `rows` must have it.

    A column that says who responded comes first, and then one that tells more statuses apart.
    """
    sure, titled = columns.called(_OF_RESPONSE), columns.called(_OF_RESPONSE, _TITLE)
    candidates = []
    for name in dict.fromkeys([*titled, *columns.called(_PERHAPS)]):
        known = name in sure or not columns.data.missing(name)[rows].any()
        if known and 1 < columns.levels(name) <= _MOST_STATUSES:
            statuses = _read(columns, name, name in titled)
            if statuses is not None:
                candidates.append(statuses)

    def merit(statuses: Statuses) -> tuple[bool, bool, int]:
        told = set(statuses.of_level) - {OPEN}
        return "respondent" in told, statuses.factor.name in titled, len(told)

    if not candidates:
        return None
    best = max(candidates, key=merit)
    others = [*(c.factor.name for c in candidates), *columns.called(r"^(is_)?(in)?elig[a-z]*$")]
    return replace(best, others=tuple(n for n in dict.fromkeys(others) if n != best.factor.name))


def may_be_status(name: str) -> bool:
    return says(_OF_RESPONSE, in_words(name)) or says(_PERHAPS, in_words(name))


def _read(columns: FileColumns, name: str, named_so: bool) -> Statuses | None:
    """A column's statuses. Unless it is `named_so`, its wording must show that it holds some."""
    factor = columns.data.factor(name)
    usual = None if columns.data.columns[name].labels else usual_labels(name, factor.keys)
    labels = usual or list(factor.levels)
    flag = _flag(factor, columns.title(name)) if named_so else None
    worded = flag or [worded_status(label) for label in labels]
    tells_both = "respondent" in worded and {"nonrespondent", "unknown"} & set(worded)
    is_result = "nonrespondent" in worded and says(_OF_A_RESULT, in_words(name))
    if not (named_so or tells_both or is_result):
        return None
    held = _columns_held(columns, factor)
    filled = held.sum(axis=1)
    if "respondent" in worded:
        of_level = _unless_contradicted(worded, held)
    else:
        of_level = _by_rows(worded, filled, factor, columns.title(name))
    return Statuses(factor, tuple(labels), tuple(of_level), filled)


def _names_nonresponse(text: str) -> bool:
    """Whether a name or label speaks of nonresponse, before any list of codes in it."""
    return says(_OF_NONRESPONSE, in_words(re.split(r"[:(=]", text)[0]))


def _flag(factor: Factor, title: str) -> list[str] | None:
    """The statuses of a yes or no, if the column's name or label says what a yes means."""
    levels = [level.lower() for level in factor.levels]
    flag = next((pair for pair in _FLAGS if set(pair) == set(levels)), None)
    name = in_words(factor.name)
    if _names_nonresponse(title) and not says(_NEGATION, name):
        return None
    if flag and says(_YES_IS_RESPONSE, name):
        responded = flag[0] if says(_NEGATION, name) else flag[1]
    elif flag and says("responded", title) and not says(_NEGATION, in_words(title)):
        responded = flag[1]
    else:
        return None
    return ["respondent" if level == responded else "nonrespondent" for level in levels]


def _columns_held(columns: FileColumns, factor: Factor) -> Mask:
    """By level and column, whether most of the level's rows have a value that is no filler.

    A column that varies within no level only repeats the status, and counts for none.
    """
    levels = [np.flatnonzero(factor.codes == level) for level in range(len(factor.levels))]
    held = np.zeros((len(levels), len(columns.names)), bool)
    for index, name in enumerate(columns.names):
        if says(_ABOUT_NONRESPONSE, f"{name} {columns.title(name)}"):
            continue
        stored, known = columns.data.stored(name), ~columns.data.missing(name)
        of_level = [stored[rows[known[rows]]] for rows in levels]
        if varied := [values for values in of_level if (values != values[:1]).any()]:
            answers = np.concatenate(varied)
            held[:, index] = [
                len(values) > len(rows) / 2 and not is_filler(values, answers, most_shared=0.5)
                for values, rows in zip(of_level, levels, strict=True)
            ]
    return held


def _unless_contradicted(worded: list[str], held: Mask) -> list[str]:
    """The worded statuses, but open where the rows disagree.

    They do for a response without answers while another code has some, for the emptiest
    respondents, and for the fullest nonrespondents.
    """
    responded, partly, did_not = (
        np.array(worded) == status for status in ("respondent", "partial", "nonrespondent")
    )
    in_frame = (held[responded | did_not] if did_not.any() else held).all(axis=0)
    has_answers = held[:, ~in_frame].sum(axis=1) > 0
    contradicted = (responded | partly) & ~has_answers & has_answers.any()
    filled = held.sum(axis=1)
    least, most = filled[responded | did_not].min(), filled[responded | did_not].max()
    # Beside respondents with answers, fuller nonrespondents may only have a record of the
    # fieldwork, so their lead must be clear.
    lead = _CLEAR_LEAD if has_answers[responded].any() and filled[responded].max() < most else 1
    if most - least >= lead and did_not.any():
        fullness = (filled - least) / (most - least)
        contradicted |= (responded & (fullness < 0.25)) | (did_not & (fullness > 0.75))
    return [OPEN if wrong else status for status, wrong in zip(worded, contradicted, strict=True)]


def _by_rows(worded: list[str], filled: Ints, factor: Factor, title: str) -> list[str]:
    """The statuses where no wording says who responded: a bare code does, if it has the answers.

    Of two bare codes, the other is then the nonrespondents'. Rows cannot tell more kinds apart.
    """
    fullest = int(np.argmax(filled))
    lead = filled[fullest] - np.delete(filled, fullest).max()
    bare = [
        len(level) <= 3 and not status for level, status in zip(factor.levels, worded, strict=True)
    ]
    says_yes = factor.levels[fullest].lower() in (yes for _, yes in _FLAGS)
    denied = says_yes and any(map(_names_nonresponse, (factor.name, title)))
    if not bare[fullest] or lead < _CLEAR_LEAD or denied:
        return worded
    of_level = ["nonrespondent"] * 2 if bare == [True, True] else list(worded)
    of_level[fullest] = "respondent"
    return of_level


def response_lines(statuses: Statuses | None) -> Iterator[str]:
    if statuses is None:
        yield comment("No status column was found, so every row counts as a respondent.")
        yield comment("response: {column: status, respondent: [1], nonrespondent: [2]}")
        return
    factor, labels = statuses.factor, statuses.labels
    yield commented("response:", "guess: check each code")
    others = f"see also {listed(statuses.others, 8)}" if statuses.others else ""
    yield commented(f"  column: {scalar(factor.name)}", others)
    for status in STATUSES:
        levels = statuses.levels(status)
        if levels or status == "respondent":
            wordings = dict.fromkeys(labels[i] for i in levels if labels[i] != factor.keys[i])
            codes = sequence(factor.keys[i] for i in levels)
            yield commented(f"  {status}: {codes}", "; ".join(wordings))
    if labels != factor.levels:
        yield comment("The file has no labels. These are the usual ones for such codes.", 2)
    yield from _open_lines(statuses)


def _open_lines(statuses: Statuses) -> Iterator[str]:
    factor = statuses.factor
    if not statuses.levels(OPEN):
        return
    yield comment("The spec will not run until you place the codes below. List each under", 2)
    yield comment("respondent, partial, nonrespondent, ineligible or unknown, or leave its", 2)
    yield comment("rows out with `where`. Then check the lists of variables.", 2)
    for level in statuses.levels(OPEN):
        key, label = factor.keys[level], statuses.labels[level]
        code = scalar(key) if label == key else f"{scalar(key)} ({label})"
        rows = counted(int(np.sum(factor.codes == level)), "row")
        fewer = int(statuses.filled.max() - statuses.filled[level])
        fullness = "no code has fuller ones"
        if fewer:
            fullness = f"{counted(fewer, 'column')} emptier than the fullest code's"
        yield comment(f"  {code}: {rows}; {fullness}", 2)
    if not statuses.levels(*STATUSES):
        yield comment(f"If {factor.name} does not tell who responded, change `response`.", 2)
