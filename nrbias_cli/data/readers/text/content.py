"""The bytes of a text file, decompressed and in an encoding that extends ASCII."""

from __future__ import annotations

import codecs
import copy
import importlib
import io
from collections.abc import Iterator
from itertools import compress
from pathlib import Path
from typing import IO, Any

import pyarrow as pa

from nrbias_cli.common.arrays import Mask
from nrbias_cli.common.encodings import ENCODING_HINT, WINDOWS, marked_encoding
from nrbias_cli.common.errors import NrbiasError, Warnings
from nrbias_cli.common.messages import Message, Secret, listed_values
from nrbias_cli.data.readers.base import read_as_windows, undecodable
from nrbias_cli.data.readers.foreign import refuse_foreign

HEAD_BYTES = 1 << 20
"""The start of a file, from which its encoding and layout are told. It holds a wide header."""
_COMPRESSED = {b"\x1f\x8b": "gzip", b"BZh91AY": "bz2", b"\xfd7zXZ": "lzma"}
_ENCRYPTED = 1
"""The flag of a file in a zip archive that has a password."""


def _decompressed(path: Path, head: bytes) -> bytes | None:
    for magic, module in _COMPRESSED.items():
        if head.startswith(magic) or (module == "bz2" and head[4:10] == b"1AY&SY"):
            with importlib.import_module(module).open(path) as file:
                return bytes(file.read())
    if head.startswith(b"\x28\xb5\x2f\xfd"):
        return bytes(pa.CompressedInputStream(pa.OSFile(str(path)), "zstd").read())
    if not head.startswith(b"PK\x03\x04"):
        return None
    import zipfile

    with zipfile.ZipFile(path) as archive:
        names = [n for n in archive.namelist() if not n.endswith("/") and "__MACOSX" not in n]
        if len(names) != 1:
            message = Message(f"{path.name} is an archive of ", listed_values(names), ".")
            raise NrbiasError(
                message, "Unpack the file that you mean. For a workbook, set format: xlsx."
            )
        if archive.getinfo(names[0]).flag_bits & _ENCRYPTED:
            raise NrbiasError(
                f"{path.name} is locked with a password.", "Unpack it, and name the file inside."
            )
        refuse_foreign(f"{names[0]} in {path.name}", b"", names[0])
        try:
            return archive.read(names[0])
        except NotImplementedError:
            raise NrbiasError(
                f"{path.name} is compressed by a method that nrbias does not read.",
                "Unpack it, and name the file inside.",
            ) from None


class Content:
    """A text file's bytes. Plain UTF-8 stays on disk, and anything else is converted in memory."""

    def __init__(self, path: Path, encoding: str | None) -> None:
        self.path = path
        with path.open("rb") as file:
            self.head = file.read(HEAD_BYTES)
        self.memory = _decompressed(path, self.head)
        if self.memory is not None:
            refuse_foreign(path.name, self.memory, path.stem)
        encoding = marked_encoding(self.memory or self.head) or encoding
        self.encoding = "utf-8"
        self.settled = encoding is not None
        if encoding and codecs.lookup(encoding).name not in ("utf-8", "utf-8-sig"):
            try:
                self.memory = (self.memory or path.read_bytes()).decode(encoding).encode()
            except UnicodeError as error:
                fault = f"{path.name} is not whole {encoding} text: "
                raise NrbiasError(Message(fault, Secret(str(error)), "."), ENCODING_HINT) from None
        if self.memory is not None:
            self.head = self.memory[:HEAD_BYTES]
        self.start = len(codecs.BOM_UTF8) if self.head.startswith(codecs.BOM_UTF8) else 0
        self.head = self.head[self.start :]
        if b"\0" in self.head:
            raise NrbiasError(
                f"{path.name} is not a text file.",
                "Set `format` to what it is. If it is compressed, unpack it first.",
            )

    def open(self, offset: int) -> IO[bytes]:
        file = self.path.open("rb") if self.memory is None else io.BytesIO(self.memory)
        file.seek(self.start + offset)
        return file

    def records(self) -> Iterator[bytes]:
        """The lines, joined while a quote is open. A stray quote joins some that are rows."""
        lines, is_open = [], False
        with self.open(0) as file:
            for line in file:
                lines.append(line)
                is_open ^= b'"' in line and line.count(b'"') % 2 == 1
                if not is_open:
                    yield b"".join(lines)
                    lines = []
        if lines:
            yield b"".join(lines)

    def with_records(self, chosen: Mask) -> Content:
        """The content of a file that has only some of the `records`."""
        part = copy.copy(self)
        part.memory, part.start = b"".join(compress(self.records(), chosen)), 0
        return part

    def arrow_stream(self, offset: int) -> Any:
        stream = pa.OSFile(str(self.path)) if self.memory is None else pa.BufferReader(self.memory)
        stream.seek(self.start + offset)
        return stream

    def settle_encoding(self, samples: list[bytes], warnings: Warnings | None) -> None:
        """Turn to Windows-1252 if some of the text is not UTF-8."""
        odd = [sample for sample in samples if not sample.isascii()]
        for sample in odd:
            try:
                sample.decode(self.encoding)
            except UnicodeError:
                if self.settled or self.encoding == WINDOWS:
                    raise undecodable(self.path.name, sample, self.encoding) from None
                self.encoding = WINDOWS
                return self.settle_encoding(odd, warnings)
        if odd and self.encoding == WINDOWS and warnings is not None:
            warnings.add(read_as_windows(self.path.name, odd[0].decode(WINDOWS)))
        return None
