"""The texts of SAS, Stata and SPSS files whose own mark of their encoding cannot be relied on."""

from __future__ import annotations

import codecs
from contextlib import suppress
from dataclasses import dataclass

import pyreadstat

from nrbias_cli.common.encodings import ENCODING_HINT, WINDOWS
from nrbias_cli.common.errors import NrbiasError, Warnings
from nrbias_cli.common.words import quoted

BYTES = "ISO-8859-1"
"""Read in this encoding, each byte is one character. Python can then decode the text itself."""


def is_about_encoding(error: Exception) -> bool:
    """Whether pyreadstat failed at a text."""
    if isinstance(error, pyreadstat.ReadstatError):
        return any(words in str(error) for words in ("convert string", "character set"))
    return isinstance(error, UnicodeError)


@dataclass
class Decoder:
    """Each text is decoded by itself, so that no column decides how another is read."""

    source: str
    encoding: str | None
    """The spec's. Without one, a text is UTF-8 if it can be, and else Windows-1252."""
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
            shown = quoted(content.decode("ascii", "backslashreplace"))
            message = f"{self.source} has {shown}, which is not {self.encoding or 'UTF-8'} text."
            raise NrbiasError(message, ENCODING_HINT) from None

    def _guess(self, content: bytes) -> str:
        with suppress(UnicodeError):
            return _decoded(content, "utf-8")
        text = content.decode(WINDOWS)
        self.guess = self.guess or text
        return text

    def leniently(self, text: str) -> str:
        """For a name that may never be used: it is neither refused nor warned of."""
        try:
            return Decoder(self.source, self.encoding, self.as_bytes)(text)
        except NrbiasError:
            return text

    def warn_of_guess(self, warnings: Warnings) -> None:
        if self.guess:
            warnings.add(
                f"{self.source} is not UTF-8, so it was read as Windows-1252, which gives "
                f"{quoted(self.guess)}. If that is wrong, set `encoding`."
            )


def _decoded(content: bytes, encoding: str) -> str:
    """A field of fixed width may end in the middle of a character, which is then left out.

    That takes another character of this encoding before it: Café in Latin-1 is not Caf in UTF-8.
    """
    text = codecs.getincrementaldecoder(encoding)().decode(content, final=False)
    return content.decode(encoding) if text.isascii() else text
