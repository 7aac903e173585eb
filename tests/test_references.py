"""The list of references has every work that the code cites."""

import ast
import re

import pandas as pd
from surveys import ROOT

REFERENCES = (ROOT / "docs/references.md").read_text("utf-8").replace("î", "i")
ENTRIES = re.findall(r"^- (.*(?:\n  .*)*)", REFERENCES, re.M)
NAME = r"[A-Z][a-z]+(?:-?[A-Z][a-z]+)?"
WITH_YEAR = re.compile(rf"({NAME})(?: et al\.)?(?:'s)? \(?((?:18|19|20)\d\d)[),;]")
WITHOUT_YEAR = re.compile(rf"({NAME}) (?:et al\.|and {NAME}'s)|(?<=[a-z,] )({NAME})'s ")
TEXTBOOK_NAMES = {"Bernstein", "Broyden", "Newton", "Pearson", "Student"}
"""These name a standard method, and cite no work."""
NOT_AUTHORS = {
    "Arrow",
    "Dask",
    "Excel",
    "Hindi",
    "Namibia",
    "NumPy",
    "Python",
    "SciPy",
    "Stata",
    "Typer",
    "Word",
}


def docstrings():
    """Every text that stands as a statement, on one line."""
    for path in (ROOT / "nrbias_cli").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
                yield " ".join(str(node.value.value).split())


def is_listed(name, year=""):
    return any(name in entry and year in entry for entry in ENTRIES)


def test_works_cited_with_a_year_are_listed():
    cited = {work for text in docstrings() for work in WITH_YEAR.findall(text)}
    assert {("McCarthy", "1969"), ("Woodruff", "1952"), ("Breiman", "1984")} <= cited
    assert [work for work in cited if not is_listed(*work)] == []


def test_authors_cited_without_a_year_are_listed():
    cited = {"".join(names) for text in docstrings() for names in WITHOUT_YEAR.findall(text)}
    assert (
        sorted(name for name in cited - TEXTBOOK_NAMES - NOT_AUTHORS if not is_listed(name)) == []
    )


def test_the_unconfirmed_authors_are_named_only_as_such():
    pages = [
        ROOT / "README.md",
        *(ROOT / "docs").glob("*.md"),
        *(ROOT / "nrbias_cli").rglob("*.py"),
    ]
    paragraphs = [text for page in pages for text in page.read_text("utf-8").split("\n\n")]
    assert [text for text in paragraphs if "Fuller" in text and "unconfirmed" not in text] == []


def test_the_readme_counts_the_figures_stored_from_r():
    folder = ROOT / "tests/against_r"
    table, direct = (
        pd.read_csv(folder / f"{name}.csv") for name in ("expected", "expected_direct")
    )
    count = table.select_dtypes("number").count().sum() + direct.value.count()
    assert f"{count:,} stored figures" in (ROOT / "README.md").read_text("utf-8")
