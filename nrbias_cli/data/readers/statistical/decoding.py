"""The texts of SAS, Stata and SPSS files whose own mark of their encoding cannot be relied on."""

from __future__ import annotations

import codecs
from contextlib import suppress
from dataclasses import dataclass

import pyreadstat

from nrbias_cli.common.encodings import WINDOWS
from nrbias_cli.common.errors import NrbiasError, Warnings
from nrbias_cli.data.readers.base import read_as_windows, undecodable

BYTES = "ISO-8859-1"
"""The encoding in which each byte is one character, so that Python can decode a text itself."""


def is_about_encoding(error: Exception) -> bool:
    """Whether pyreadstat failed at a text."""
    if isinstance(error, pyreadstat.ReadstatError):
        return any(words in str(error) for words in ("convert string", "character set"))
    return isinstance(error, UnicodeError)


@dataclass
class Decoder:
    """Decodes each text of a file by itself, so that no column decides how another is read."""

    source: str
    encoding: str | None
    """The spec's encoding. Without one, a text is UTF-8 if it can be, and else Windows-1252."""
    as_bytes: bool
    """Whether the texts are read in `BYTES`. If not, pyreadstat has decoded them."""
    guess: str = ""
    """The first text that was taken for Windows-1252."""

    def __call__(self, text: str) -> str:
        if not self.as_bytes or text.isascii():
            return text
        content = text.encode(BYTES)
        try:
            return _decoded(content, self.encoding) if self.encoding else self._guess(content)
        except UnicodeError:
            raise undecodable(self.source, content, self.encoding or "UTF-8") from None

    def _guess(self, content: bytes) -> str:
        with suppress(UnicodeError):
            return _decoded(content, "utf-8")
        text = content.decode(WINDOWS)
        self.guess = self.guess or text
        return text

    def leniently(self, text: str) -> str:
        """Decode a name that may never be used, so that it is neither refused nor warned of."""
        try:
            return Decoder(self.source, self.encoding, self.as_bytes)(text)
        except NrbiasError:
            return text

    def warn_of_guess(self, warnings: Warnings) -> None:
        if self.guess:
            warnings.add(read_as_windows(self.source, self.guess))


def _decoded(content: bytes, encoding: str) -> str:
    """The text of a field of fixed width, without a last character that is cut in the middle.

    That takes another character of this encoding before it: Café in Latin-1 is not Caf in UTF-8.
    """
    text = codecs.getincrementaldecoder(encoding)().decode(content, final=False)
    return content.decode(encoding) if text.isascii() else text
