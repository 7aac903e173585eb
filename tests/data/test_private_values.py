"""Messages about faulty data show the analyst a row's value and number, and store neither."""

import io
import zipfile
from pathlib import Path

import pandas as pd
import pyreadstat
import pytest
from surveys import ALL_ROWS

import nrbias_cli
from nrbias_cli.common.messages import Privacy

CANARY, CODE, ROW = "Zyxwv", "98765", "137"
ROWS = 200


def table(odd, usual=("1", "2"), rest=",1"):
    """A CSV file of `a` and `b`, in which `a` has the odd cell in one row."""
    cells = [usual[row % len(usual)] for row in range(ROWS)]
    lines = [f"{cell}{rest}" for cell in cells]
    lines[int(ROW) - 1] = f"{odd}{rest}"
    return "\n".join(["a,b", *lines, ""])


def archive(*names):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as file:
        for name in names:
            file.writestr(name, "a\n1\n")
    return content.getvalue()


def derived(derivation):
    return {"derive": {"c": derivation}, "outcomes": "c"}


def with_totals(totals):
    return {"adjustment": {"method": "poststratify", "cells": "a", "totals": totals}}


WORDS, DAYS = ("yes", "no"), ("2024-01-15", "2024-02-20")
JOIN = {"data": {"path": "d.csv", "join": {"path": "other.csv", "by": "a"}}, "outcomes": "c"}
RECODE = {"recode": "a", "map": {"yes": "agreed", "zyxw": "other"}}

ERRORS = {
    "holds numbers, but row": (table(CANARY), {}, [CANARY, ROW]),
    "must hold numbers": (table(CANARY, [""]), {"numeric": "a"}, [CANARY, ROW]),
    "must hold 1/0": (table(CANARY, WORDS), {"where": "a"}, [CANARY, ROW]),
    "is infinite": (table("inf"), {}, [ROW]),
    "is missing in": (table(""), {"design": {"weight": "a"}}, [ROW, "1 row"]),
    "numbers with a unit": (table("$1", [f"${CODE}{k}" for k in range(40)]), {}, [CODE, "row 1"]),
    "but the header has 2": (table(f"{CANARY},1"), {}, [CANARY, "138"]),
    "is not closed": (table(f'"{CANARY}'), {}, ["138"]),
    "a thousands separator": ("a;b\n98,765;x\n", {}, ["98,765"]),
    "read in two ways": (
        table("03/04/1987", ["05/06/1987"]),
        {"where": "a > '1987-01-01'"},
        ["/1987"],
    ),
    "Write all its dates": (
        table("13/04/1987", ["04/13/1987"]),
        derived("a > '1987-01-01'"),
        ["/1987"],
    ),
    "has no column 'a'": (f"{CANARY},{CODE}\n1,2\n", {}, [CANARY, CODE]),
    "is not utf-8 text": (
        table(f"{CANARY}é", WORDS).encode("cp1252"),
        {"data": {"path": "d.csv", "encoding": "utf-8"}},
        [CANARY],
    ),
    "is an archive of": (archive(CANARY, CODE), {}, [CANARY, CODE]),
    "the map names": (
        table(CANARY, WORDS),
        derived({"recode": "a", "map": {CANARY.lower(): "x", CANARY.upper(): "y"}}),
        [CANARY],
    ),
    "is repeated": (
        table(CANARY, [CANARY]),
        JOIN | {"other": f"a,c\n{CANARY},1\n{CANARY},2\n"},
        [CANARY, "1 and 2"],
    ),
    "no table of totals": (
        table("1"),
        with_totals("other.csv") | {"other": f"{CANARY},x\n1,2\n"},
        [CANARY],
    ),
    "has none of 'a'": (
        table("1"),
        with_totals({"population": "other.csv"}) | {"other": f"{CANARY},x\n1,2\n"},
        [CANARY],
    ),
}
"""By a phrase of the message: the data, the spec's keys and any other file, and what is private."""

WARNINGS = {
    "merged": (table(CANARY, WORDS) + f"{CANARY.upper()},1\n", {}, [CANARY, CANARY.upper()]),
    "kept apart": (table(f"0{CODE}", [CODE]), {"categorical": "a"}, [f"0{CODE}"]),
    "among numbers was read": (table(".q"), {}, [".q", "1 row"]),
    "set data.not_missing": (table("#NULL!", WORDS), {}, ["#NULL!", "1 row"]),
    "mixes numbers with": (table(f"{CODE}+", ["1", "2", "x"]), {}, [CODE]),
    "among durations": (table(CANARY, ["1:00:00", "2:00:00"]), {}, [CANARY]),
    "hours and minutes": (table("13:57", ["1:00:00"]), {}, ["13:57"]),
    "years of two digits": (table("25/12/87", DAYS), {}, ["25/12/87", "1987"]),
    "which is no date": (table(CANARY, DAYS), derived("a > '2024-02-01'"), [CANARY]),
    "start of that day": (table("2024-01-15 09:00", DAYS), derived("a <= '2024-01-15'"), [ROW]),
    "as text, in the order": (table(CANARY, WORDS), derived("a < 'p'"), [CANARY]),
    "no row has 'zyxw' in 'a' of d.csv, which": (
        table(CANARY, WORDS),
        derived("a == 'zyxw'"),
        [CANARY],
    ),
    "which an expression looks for": (table("x", WORDS, f",{CODE}"), derived("a == b"), [CODE]),
    "'log' has no finite result": (table("0"), derived("log(a)"), [ROW]),
    "no row has 'zyxw' in 'a' of d.csv.": (table(CANARY, WORDS), derived(RECODE), [CANARY]),
    "the map leaves": (table(CANARY, WORDS), derived(RECODE), [CANARY]),
    "Windows-1252": (table(f"{CANARY}é", WORDS).encode("cp1252"), {}, [CANARY]),
    "as categories, such as": (table('"7,19,23"'), {}, ["7,19,23"]),
    "empty row": (table("").replace("\n,1", "\n,"), {}, [ROW, "1 empty"]),
    "the header's repeats": (table("a").replace("a,1", "a,b"), {}, [ROW]),
    "row of totals": (table("x", WORDS) + f"{CANARY} total,{ROWS}\n", {}, [CANARY, "201"]),
    "has no match for": (
        table("1"),
        JOIN | {"other": "a,c\n1,1\n2,2\n3,3\n"},
        ["1 row", "the 3", "row 3"],
    ),
    "undecided in": (
        table("1"),
        with_totals({"population": "other.csv"})
        | {"where": "b > 0", "other": table("3").replace("3,1", "1,")},
        [ROW, "1 row"],
    ),
}


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(content, keys):
    keys = dict(keys)
    Path("d.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    Path("other.csv").write_text(keys.pop("other", ""))
    return nrbias_cli.run(ALL_ROWS | {"data": "d.csv", "outcomes": "a"} | keys)


def assert_only_in_full(phrase, private, in_full, stored):
    assert phrase in in_full and phrase in stored
    assert [text for text in private if text not in in_full] == []
    assert [text for text in private if text in stored] == []


def assert_warned(phrase, private, content, keys):
    """Counts are private under `min_count`, which has the terminal show the stored form too."""
    in_full = run(content, keys).warnings
    stored = run(content, keys | {"output": {"min_count": 3}}).record["warnings"]
    assert_only_in_full(phrase, private, " ".join(in_full), " ".join(stored))


@pytest.mark.parametrize("phrase", ERRORS)
def test_a_stored_error_quotes_no_row(phrase):
    content, keys, private = ERRORS[phrase]
    with pytest.raises(nrbias_cli.NrbiasError) as caught:
        run(content, keys)
    stored = " ".join(str(problem.worded(Privacy())) for problem in caught.value.problems)
    assert_only_in_full(phrase, private, str(caught.value), stored)


@pytest.mark.parametrize("phrase", WARNINGS)
def test_a_stored_warning_quotes_no_row(phrase):
    content, keys, private = WARNINGS[phrase]
    assert_warned(phrase, private, content, keys)


def test_a_rare_code_and_its_label_are_not_stored():
    frame = pd.DataFrame({"a": [*range(ROWS), int(CODE)]})
    pyreadstat.write_sav(
        frame, "d.sav", variable_value_labels={"a": {int(CODE): f"{CANARY} refused"}}
    )
    assert_warned("is used as a number", [CANARY, CODE], "", {"data": "d.sav"})


def test_the_value_in_the_path_of_a_parquet_part_is_not_stored():
    for school, column in ((CANARY, "b"), ("other", "a")):
        Path("parts", f"school={school}").mkdir(parents=True)
        pd.DataFrame({column: range(int(ROW))}).to_parquet(f"parts/school={school}/0.parquet")
    assert_warned("no such column", [CANARY, ROW], "", {"data": "parts"})
