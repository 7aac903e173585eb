"""The missing codes that mean that a question was not asked, by the spec or by their labels."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from nrbias_cli.common.words import folded
from nrbias_cli.data.columns.dataset import Dataset
from nrbias_cli.spec.sources import missing_codes

_NOT_ASKED = re.compile(
    r"\b(no[nt].?applic|not app\b|inappl|(iap|inapp|inap|nap|niu)\b|(does|did) ?n.?t apply"
    r"|\b(legitimate|legit|valid|logical|appropriate)(ly)? skip|(not in|out of) (the )?universe"
    r"|not (asked|administered)"
    r"|trifft nicht zu|nicht zutreffend|sans objet|no (aplica|procede)|niet van toepassing)",
    re.IGNORECASE,
)
_NONRESPONSE = re.compile(
    r"refus|n.?t know|\bdk\b|no (answer|response)|not (answered|ascertained|stated|reported)"
    r"|unknown|omit|mistake|(or|and) missing|missing(,? or | and | ?/)|/ ?missing"
    r"|error|br(eak|oke).?off|abbreviated",
    re.IGNORECASE,
)


def says_not_asked(label: str) -> bool:
    """Whether a label says that the question was not asked, and does not cover nonresponse too."""
    words = label.replace("_", " ")
    return bool(_NOT_ASKED.search(words)) and not _NONRESPONSE.search(words)


def mark_not_applicable(data: Dataset, listed: Mapping[Any, list[str]] | list[str]) -> None:
    """Record who was not asked, by the `listed` codes and by the labels of other missing codes.

    A text without a label is its own label. The labels of a column whose list is empty are not
    trusted. The codes then stay only in `data.as_read`.
    """
    by_column = listed if isinstance(listed, Mapping) else {}
    untrusted = {folded(name) for name, codes in by_column.items() if not codes}
    for name, column in data.columns.items():
        if codes := column.missing_codes:
            keys = [key for key in codes.factor.keys if says_not_asked(codes.labels.get(key, key))]
            if folded(name) not in untrusted:
                data.set_not_asked(name, codes.named([*keys, *missing_codes(listed, name)]))
            data.columns[name] = replace(column, missing_codes=None)
