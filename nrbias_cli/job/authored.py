"""Reads the author's texts and Word template, so that a fault in them stops the job early."""

from __future__ import annotations

import re
from pathlib import Path

from nrbias_cli.common.encodings import decode
from nrbias_cli.common.errors import Key, NrbiasError, Problems
from nrbias_cli.common.words import quoted
from nrbias_cli.data.files import Files
from nrbias_cli.results.authored import Authored
from nrbias_cli.spec.report import names_markdown_file
from nrbias_cli.spec.root import Spec

_OTHER_FILE = re.compile(r"\S+\.(txt|docx?|odt|rtf|pdf|html?|tex|[rq]md|markdown)", re.IGNORECASE)
_TEMPLATE = ("report", "template")


def read_authored(spec: Spec, files: Files) -> Authored:
    problems, texts, template = Problems(), dict[str, str](), None
    for name, given in spec.report.text.model_dump(exclude_none=True).items():
        with problems.gather(key := ("report", "text", name)):
            texts[name] = _markdown(given, files, key)
    if spec.report.template:
        with problems.gather(_TEMPLATE):
            template = _template(spec.report.template, files)
        if "docx" not in spec.output.formats:
            files.warnings.add("it is not used, since `output.formats` lacks docx.", _TEMPLATE)
    problems.stop_if_any()
    return Authored(texts, template)


def _markdown(given: str, files: Files, key: Key) -> str:
    """The text that a key gives or names, with a warning for whatever a report cannot show."""
    from nrbias_cli.report.markdown import read_markdown

    if _OTHER_FILE.fullmatch(given.strip()):
        message = f"{quoted(given.strip())} looks like a file's name, but does not end in .md."
        raise NrbiasError(message, "Save the text as Markdown in a .md file, and name that.")
    text = _text_file(given.strip(), files, key) if names_markdown_file(given) else given
    if not text.strip():
        files.warnings.add("it has no text, so the report has no such section.", key)
    for loss in read_markdown(text).losses:
        files.warnings.add(loss, key)
    return text


def _text_file(path: str, files: Files, key: Key) -> str:
    name = Path(path).name
    unreadable = NrbiasError(f"{name} is not readable text.", "Save it as plain text, in UTF-8.")
    try:
        text, is_assumed = decode(files.content(path))
    except UnicodeError:
        raise unreadable from None
    if "\0" in text:
        raise unreadable
    if is_assumed:
        files.warnings.add(f"{name} is not UTF-8, so it was read as Windows-1252.", key)
    return text


def _template(path: str, files: Files) -> bytes:
    from nrbias_cli.report.word.template import check_template

    content = files.content(path)
    check_template(content, Path(path).name)
    return content
