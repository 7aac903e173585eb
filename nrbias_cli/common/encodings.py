"""Tells the encoding of a text file, be it a spec or data."""

from __future__ import annotations

import codecs
import re

WINDOWS = "cp1252"
"""The encoding that is assumed, with a warning, for text that is not UTF-8."""
ENCODING_HINT = "Set `encoding` to the file's, such as cp1250, cp1251 or shift_jis."

_OTHER_NAMES = {
    "cp1250": "wlatin2 msee",
    "cp1251": "wcyrillic mscyrl",
    "cp1252": "wlatin1 msansi ansi",
    "cp1253": "wgreek msgreek",
    "cp1254": "wturkish msturk",
    "cp1255": "whebrew mshebr",
    "cp1256": "warabic msarab",
    "cp1257": "wbaltic winbaltrim",
    "cp932": "windows31j sjiswin sjisopen",
    "big5": "big5 bigfive cnbig5",
    "mac-roman": "mac macroman csmacintosh",
    "mac-latin2": "maccentraleurope",
    "mac-cyrillic": "maccyrillic",
    "utf-8": "utf8 utf8bom utf8mac utf8mb4 cp65001",
    "utf-16": "ucs2 unicode",
    "utf-16-le": "ucs2le unicodelittle",
    "utf-16-be": "ucs2be unicodebig",
    "utf-32": "ucs4",
    "utf-32-le": "ucs4le",
    "utf-32-be": "ucs4be",
}
"""What iconv, R and SAS call Python's encodings, in lower case and without punctuation."""
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def python_encoding(name: str) -> str | None:
    """A name by which Python knows an encoding, or None if there is no such encoding."""
    bare = re.sub(r"//.*|^x-|[-_ ]", "", name.lower())
    spellings = [
        name,
        *(known for known, others in _OTHER_NAMES.items() if bare in others.split()),
        re.sub(r"^(windows|win|ms|ibm|dos)(?=\d)", "cp", bare),
        re.sub("^iso8859", "iso8859-", bare),
        name.partition("//")[0],
    ]
    for spelling in spellings:
        try:
            "a".encode(spelling)
        except (LookupError, ValueError):
            continue
        return spelling
    return None


def marked_encoding(head: bytes) -> str | None:
    """The encoding that a byte-order mark declares, or that UTF-16's zero bytes give away."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[0:400:2], head[1:400:2]
    for zeros, others, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if 2 * zeros.count(0) > len(zeros) > 0 and 20 * others.count(0) < len(others):
            return encoding
    return None


def decode(content: bytes) -> tuple[str, bool]:
    """The text, and whether Windows-1252 had to be assumed. Raises UnicodeError."""
    marked = marked_encoding(content)
    try:
        return content.decode(marked or "utf-8"), False
    except UnicodeError:
        if marked:
            raise
        return content.decode(WINDOWS), True
