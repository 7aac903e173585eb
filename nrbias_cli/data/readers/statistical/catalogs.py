"""SAS keeps value labels apart from the data, in catalogs of formats."""

from __future__ import annotations

import os
import re
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from typing import Any

import pyreadstat

from nrbias_cli.common.errors import NrbiasError, Warnings
from nrbias_cli.common.messages import Message, Secret, Text
from nrbias_cli.common.words import listed, quoted
from nrbias_cli.data.readers.statistical.decoding import BYTES, Decoder, is_about_encoding
from nrbias_cli.data.readers.statistical.display_formats import format_name, time_scale
from nrbias_cli.spec.sources import File

ValueLabels = dict[Any, str]
_BUILT_IN = re.compile(r"\$?(|F|CHAR|BEST|BESTD|COMMAX?|DOLLARX?|E|PERCENTN?|Z|UPCASE|VARYING)")
_FAILURES = (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, OSError, ValueError)


def _read_formats(path: Path, encoding: str | None) -> dict[str, ValueLabels]:
    """Each format's labels, by the format's name."""
    decode = Decoder(path.name, encoding, as_bytes=encoding is not None)
    try:
        try:
            formats = _load(path, decode)
        except _FAILURES as error:
            if not is_about_encoding(error):
                raise
            decode.as_bytes = True
            formats = _load(path, decode)
    except _FAILURES as error:
        raise _unreadable(path, Secret(str(error).rstrip("."))) from None
    if not formats:
        raise _unreadable(path, "no formats were found in it")
    return {
        format_name(name): {
            decode(code) if isinstance(code, str) else code: decode(label)
            for code, label in labels.items()
        }
        for name, labels in formats.items()
    }


def _load(path: Path, decode: Decoder) -> Any:
    encoding = BYTES if decode.as_bytes else None
    return pyreadstat.read_sas7bcat(str(path), encoding, output_format="dict")[1].value_labels


def _unreadable(path: Path, reason: Text) -> NrbiasError:
    return NrbiasError(
        Message(f"cannot read the catalog {path.name}: ", reason, "."),
        "Copy it again, or remove `catalog` and work with the codes.",
    )


class Catalogs:
    """The catalog that the spec names, or else those beside the data.

    One named like the data comes first, then formats.sas7bcat. Any other is asked only for formats
    that these lack.
    """

    def __init__(self, data: Path, file: File, displays: Collection[str]) -> None:
        """Read the catalogs that the data's columns may need. `displays` are their formats."""
        self.source, self.encoding = data.name, file.encoding
        self.formats: dict[Path, dict[str, ValueLabels]] = {}
        """The formats in each catalog that was read."""
        self.failures: list[Text] = []
        self.is_named = file.catalog is not None
        if file.catalog is not None:
            self.preferred = [Path(file.catalog)]
            self.formats[self.preferred[0]] = _read_formats(self.preferred[0], self.encoding)
            return
        beside = catalogs_in(data.parent)
        stems = dict.fromkeys((data.stem.lower(), "formats"))
        self.preferred = [path for stem in stems for path in beside if path.stem.lower() == stem]
        self._read(self.preferred)
        known = {name for formats in self.formats.values() for name in formats}
        if any(_is_custom(display) and format_name(display) not in known for display in displays):
            self._read([path for path in beside if path not in self.preferred])

    def _read(self, paths: list[Path]) -> None:
        for path in paths:
            try:
                self.formats[path] = _read_formats(path, self.encoding)
            except NrbiasError as error:
                self.failures.append(error.problems[0].message)

    def labels(self, column: str, display: str, is_text: bool, warnings: Warnings) -> ValueLabels:
        """The value labels of a column that has this format."""
        name = ("$" if is_text else "") + format_name(display).removeprefix("$")
        labels_in = {
            path: formats[name] for path, formats in self.formats.items() if name in formats
        }
        if preferred := [path for path in self.preferred if path in labels_in]:
            return labels_in[preferred[0]]
        where = f"{quoted(column)} in {self.source}"
        if not labels_in:
            if self.is_named and _is_custom(display):
                catalog = self.preferred[0].name
                warnings.add(f"{where} has the format {name}, which {catalog} lacks.")
            return {}
        (path, labels), *others = labels_in.items()
        if any(other != labels for _, other in others):
            catalogs = listed([catalog.name for catalog in labels_in])
            warnings.add(
                f"{where} was left without labels, since {catalogs} differ "
                f"on its format {name}. Choose one with `catalog`."
            )
            return {}
        warnings.add(
            f"{self.source} took value labels from {path.name}, which lies beside it. Set "
            "`catalog` to confirm that, or to name another."
        )
        return labels

    def warn_of_failures(self, warnings: Warnings) -> None:
        for failure in self.failures:
            warnings.add(Message(f"{self.source}: ", failure, " Its value labels were not used."))


def catalogs_in(folder: Path) -> list[Path]:
    names: list[str] = []
    with suppress(OSError):
        names = sorted(os.listdir(folder))
    paths = [folder / n for n in names if n.lower().endswith(".sas7bcat") and n[0] != "."]
    return [path for path in paths if path.is_file()]


def _is_custom(display: str) -> bool:
    """Whether a format is none of the common ones that SAS has built in."""
    return not (_BUILT_IN.fullmatch(format_name(display)) or time_scale("sas7bdat", display))
