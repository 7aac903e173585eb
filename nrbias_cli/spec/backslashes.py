"""Windows paths in double quotes, where YAML reads a backslash as the start of an escape."""

from __future__ import annotations

import re

from nrbias_cli.common.errors import Key, Problem

_HINT = "Write a path with forward slashes, or put it in single quotes: 'C:\\data\\survey.csv'."
_PATH_KEYS = ("data", "path", "dir", "extends")
_ENDS_AS_FILE = re.compile(r'\.[A-Za-z][A-Za-z0-9]{1,7}"$')
_UNSEEN_ESCAPE = re.compile(r"\\[0abtnvfreNLP_]")
"""The escapes that YAML accepts, and that give a character which no path is meant to hold."""


def refused_escape(complaint: str, place: str) -> list[Problem]:
    """The explanation of the parser's complaint, if that is about an escape."""
    if not re.search("escape|hexa?decimal", complaint):
        return []
    message = "this is not valid YAML: in double quotes, a backslash starts an escape."
    return [Problem(message, _HINT, place=place)]


def escape_in_path(typed: str, key: Key, place: str) -> list[Problem]:
    r"""The first escape in a path that YAML accepts, such as `"data\new.csv"`, or nothing."""
    is_path = (key and key[-1] in _PATH_KEYS) or _ENDS_AS_FILE.search(typed)
    if not is_path or not (escape := _UNSEEN_ESCAPE.search(typed.replace("\\\\", "/"))):
        return []
    message = f"in double quotes, {escape[0]} is one special character, not a backslash and a name."
    return [Problem(message, _HINT, key, place)]
