"""What the wording of a status code says. A wording that is not plain says nothing."""

from __future__ import annotations

import re
from collections.abc import Sequence

from nrbias_cli.starter.columns import in_words, says

_RESPONSE = (
    r"(re)?interview(ed)?|complete[ds]?|respon(se|ded|dent|der)s?|resp|participa(ted|nt|ting)"
    r"|examined|finished|submitted|took part|done"
)
_PARTIAL = r"partial(ly)?|partly"
_NEUTRAL = (
    r"and|both|by|in|on|the|via|with|only|eligible|selected|valid|usable|sufficient|full|fully"
    r"|successful(ly)?|survey|questionnaire|form|unit|household|school|original|proxy|late|early"
    r"|web|online|(tele)?phone|mail|paper|person|ca[ptw]i|english|spanish|\d+|[a-z]"
)
"""The only words that may stand beside a word of response. "Respondent moved" is no response."""
_NEGATED = (
    r"\b(un|in|(no|not|non|never|cannot|\w+n t)( yet| be| been)? ?)"
    r"(respon|resp\b|complet|(re)?interview|contact|particip|return|answer|repl|reach|avail"
    r"|locat|found|trace"
    r"|start|finish|submit|examin|cooperat|consent|take part|done)|\bno(t|body)?\b.*\bhome"
)
_NONRESPONSE = (
    rf"{_NEGATED}|refus|declin|unable|unwilling|incapacit|absent|postponed|withdr|opt(ed)? out"
    r"|br(eak|oke) ?off|language (barrier|problem)|^(interviewed|screen\w*) only$"
)
_INELIGIBLE = r"inelig|no[nt] ?elig|out of scope"
_GONE = (
    r"vacant|unoccupied|demolished|destroyed|deceased|\bdied|no[nt] ?resid"
    r"|^((business|firm|school|permanently) )?closed$|not a (house|dwell|resid|business)"
)
"""What makes a unit ineligible. Beside a word of nonresponse, it may only give the reason."""
_UNKNOWN = r"^unk(nown)?$|(unk|undetermined|not known).*(elig|if )|elig.*(unk|undeterm|not known)"
_NO_RESPONSE = {
    "unknown": _UNKNOWN,
    "ineligible": f"{_INELIGIBLE}|{_GONE}",
    "nonrespondent": _NONRESPONSE,
}
_OF_AN_ITEM = r"\b(item|question)s?\b"
_DONE = rf"\b({_PARTIAL}|completed?|interviewed|participated|responded)\b"

_KNOWN_CODES = {
    "ridstatr": {"1": "Interviewed only", "2": "Interviewed and examined"},
    "hv015": {
        "1": "Completed",
        "2": "No competent respondent at home",
        "3": "Household absent",
        "4": "Postponed",
        "5": "Refused",
        "6": "Vacant, or not a dwelling",
        "7": "Dwelling destroyed",
        "8": "Dwelling not found",
    },
    r"\w+_complete": {"0": "Incomplete", "1": "Unverified", "2": "Complete"},
}
"""The labels of codes in NHANES, the DHS and REDCap, by the name of the column."""
_AAPOR = {
    r"1\.?2\d*|P": "Partial",
    r"1(\.?[01]\d*)?|I": "Complete",
    r"2[.\d]*|R|NC|O": "Eligible, no interview",
    r"3[.\d]*|U[HOE]": "Unknown eligibility",
    r"4[.\d]*|NE|IE": "Not eligible",
}
_AAPOR_RESPONSE = r"^(1\.[12]0*|1[12]00?|I)$"
"""A column with such a code, and none but AAPOR's, is taken to follow AAPOR."""


def worded_status(label: str) -> str:
    """The status that a label states, or "" if it states none or contradicts itself."""
    words = in_words(label).replace("_", " ")
    mixed = says(_GONE, words) and says(_NONRESPONSE, words) and not says(_INELIGIBLE, words)
    if mixed or says(_OF_AN_ITEM, words):
        return ""
    for status, pattern in _NO_RESPONSE.items():
        if match := re.search(pattern, words):
            # "Completed, but refused linkage" may be a response.
            return "" if says(_DONE, words[: match.start()]) else status
    if re.sub(rf"\b({_RESPONSE}|{_PARTIAL}|{_NEUTRAL})\b", "", words).strip():
        return ""
    if says(rf"\b({_PARTIAL})\b", words):
        return "partial"
    return "respondent" if says(rf"\b({_RESPONSE})\b", words) else ""


def usual_labels(name: str, codes: Sequence[str]) -> list[str] | None:
    """The labels that a well-known scheme gives to a column's bare codes, if one fits them."""
    for pattern, labels in _KNOWN_CODES.items():
        # Without its 0 and its 2, a column such as `survey_complete` may be a yes or no.
        fits = {"0", "2"} <= set(codes) <= set(labels) if "0" in labels else True
        if fits and re.fullmatch(pattern, name, re.IGNORECASE):
            return [labels.get(code, code) for code in codes]
    aapor = [label for c in codes for form, label in _AAPOR.items() if re.fullmatch(form, c)]
    has_nonresponse = any(says(r"^(2[.\d]+|NC)$", code) for code in codes)
    if (
        len(aapor) == len(codes)
        and has_nonresponse
        and any(says(_AAPOR_RESPONSE, c) for c in codes)
    ):
        return aapor
    return None
