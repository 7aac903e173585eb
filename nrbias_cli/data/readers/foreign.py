"""Formats that are not read, and how to turn each into one that is."""

from __future__ import annotations

import re
from pathlib import PurePath
from typing import NamedTuple

from nrbias_cli.common.errors import NrbiasError


class Foreign(NamedTuple):
    what: str
    hint: str
    suffixes: str = ""
    signature: bytes = b""
    """A pattern for the format's first bytes, which no table that is read begins with."""


_EXPORT = "Export the table as CSV or Parquet."
_FORMATS = (
    Foreign(
        "an R data file",
        "Convert it to Parquet or CSV: in R, load it and call arrow::write_parquet() or "
        "write.csv(). haven::write_sav() keeps value labels.",
        "rds rda rdata qs qs2 fst",
        rb"RD[AX][23]\n[AX]\n|X\n\0\0\0[\x02\x03]",
    ),
    Foreign(
        "JSON",
        "Convert it to CSV or Parquet with a row for each case, as with pandas.read_json().",
        "json jsonl ndjson geojson",
    ),
    Foreign("an Access database", _EXPORT, "mdb accdb", rb"\0\x01\0\0Standard (Jet|ACE) DB"),
    Foreign("a database", _EXPORT, "sqlite sqlite3 db duckdb", rb"SQLite format 3\0"),
    Foreign("a dBase table", "Convert it to CSV, as with foreign::read.dbf() in R.", "dbf"),
    Foreign(
        "a SAS CPORT file",
        "Only SAS reads it. Run PROC CIMPORT, and use the sas7bdat file or export it as CSV.",
        "cport cpt stc",
        rb"(\*\*COMPRESSED\*\* ){2}|LIB CONTROL ",
    ),
    Foreign(
        "a SAS catalog of formats",
        "Name the sas7bdat file as `path`, and this one as `catalog`.",
        "sas7bcat",
    ),
    Foreign("an old SAS data set", "Convert it to sas7bdat or CSV in SAS.", "sd2 ssd ssd01"),
    Foreign(
        "an SPSS file with a password",
        "Open it in SPSS, and save it without the password.",
        signature=rb"(?s).{8}ENCRYPTED(SAV|SPS)",
    ),
    Foreign(
        "a program or its output",
        "Name the data that it uses, saved as sav, dta, sas7bdat or CSV.",
        "sps spv do sas",
    ),
    Foreign(
        "an archive",
        "Unpack it, and name the file inside: CSV, Parquet, Excel, Stata, SPSS or SAS.",
        "7z rar tar tgz",
        rb"(?s)7z\xbc\xaf\x27\x1c|Rar!\x1a\x07|.{257}ustar(\x0000|  \0)",
    ),
    Foreign("a Python pickle", "Save it as Parquet, with DataFrame.to_parquet().", "pkl pickle"),
    Foreign("a file of arrays", _EXPORT, "h5 hdf5 hdf nc mat npy npz", rb"\x89HDF\r\n"),
    Foreign("an ORC or Avro file", "Convert it to Parquet or CSV.", "orc avro", rb"Obj\x01"),
    Foreign("another program's own file", _EXPORT, "numbers jmp omv jasp mtw wf1 gsheet"),
    Foreign("a document", _EXPORT, "pdf doc docx html htm xml", rb"%PDF-\d"),
)
SIGNATURE_BYTES = 512


def refuse_foreign(name: str, head: bytes, by_name: str = "") -> None:
    """Stop if a file's first bytes, or the suffix of `by_name`, show a format that is not read."""
    suffix = PurePath(by_name).suffix.lower()[1:]
    matches = [form for form in _FORMATS if form.signature and re.match(form.signature, head)]
    matches += [form for form in _FORMATS if suffix in form.suffixes.split()]
    if matches:
        raise NrbiasError(
            f"{name} is {matches[0].what}, which nrbias does not read.", matches[0].hint
        )
