"""Every example in the README and the manual runs, in the order of its page."""

import re
import runpy
import shlex
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from surveys import ROOT, make_survey

import nrbias_cli

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
COMMAND = re.compile(r"\bnrbias ((?:test|check|init|demo|simulate|compare(?! baseline)) [^#\n]*)")
DATA_FILE = re.compile(r"`(\w+\.csv)`:\n\n```csv\n(.*?)^```", re.S | re.M)
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def blocks(page):
    return re.findall(r"^```(\w*)\n(.*?)^```", page.read_text("utf-8"), re.S | re.M)


def write_recipe_files():
    d = make_survey()
    nhanes = {
        "RIDAGEYR": 20.0 * d.age - 10,
        "RIAGENDR": 1 + (d.sex == "f"),
        "INDFMPIR": d.z + 2,
        "DMDBORN4": d.kind.map({"a": 1, "b": 2, "c": 77}),
        "WTINT2YR": d.w,
        "WTMEC2YR": 1.6 * d.w * d.r,
        "SDMVSTRA": d.stratum,
        "SDMVPSU": d.psu,
        "RIDSTATR": 1 + d.r,
    }
    pyreadstat.write_xport(pd.DataFrame(nhanes), "DEMO.xpt")
    wide = {"responded": d.r, "poverty": d.y, "base": d.w, "final": 1.6 * d.w * d.r}
    for r, factors in enumerate(np.random.default_rng(0).choice([0.5, 1.5], (8, len(d))), 1):
        wide |= {f"{name}{r}": wide[name] * factors for name in ("base", "final")}
    pd.DataFrame(wide).to_csv("replicates.csv", index=False)


def has_r_survey():
    probe = ["Rscript", "-e", "library(survey); library(yaml)"]
    return shutil.which("Rscript") and subprocess.run(probe, capture_output=True).returncode == 0


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name
)
def test_examples(project, nrbias, page):
    run_examples(nrbias, page, with_r=False)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if "r" in dict(blocks(page))], ids=lambda page: page.name
)
def test_examples_in_r(project, nrbias, page):
    if not has_r_survey():
        pytest.skip("needs R with the packages survey and yaml")
    run_examples(nrbias, page, with_r=True)


def run_examples(nrbias, page, with_r):
    write_recipe_files()
    for name, text in DATA_FILE.findall(page.read_text("utf-8")):
        Path(name).write_text(text)
    for kind, text in blocks(page):
        if kind == "yaml":
            named = re.match(r"# (\S+\.yaml)\n", text)
            path = Path(named[1] if named else "configs/a.yaml" if "../" in text else "a.yaml")
            path.write_text(text)
            assert nrbias("test", path, "--out", "scratch").code == 0, text
        elif kind == "python":
            exec(text, {})
        elif kind == "r" and with_r:
            subprocess.run(["Rscript", "-"], input=text, text=True, check=True, capture_output=True)
        for command in COMMAND.findall(text):
            # test_cluster.py starts a cluster, and test_simulations.py looks at the figures.
            words = shlex.split(re.sub(r"--scheduler \S+", "", command))
            words += ["--draws", "2"] * (words[0] == "simulate")
            assert nrbias(*words).code == (3 if "--fail-on" in words else 0), command


def test_the_readme_shows_the_example_and_its_real_output(project, nrbias):
    shown = dict(reversed(blocks(ROOT / "README.md")))
    assert shown["yaml"] == Path("configs/example.yaml").read_text()
    assert shown["text"] == nrbias("test", "configs/example.yaml").out


@each_page
def test_links(page):
    targets = re.findall(r"\]\(([^)#]+)[^)]*\)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def anchors(page):
    """As GitHub makes them from the headings."""
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@each_page
def test_links_to_headings(page):
    links = re.findall(r"\]\(([\w./-]+\.md)?#([^)]+)\)", page.read_text("utf-8"))
    lost = [(to, at) for to, at in links if at not in anchors(page.parent / (to or page.name))]
    assert lost == []


@pytest.mark.parametrize("name", ["spec", "tables"])
def test_the_generated_pages_are_up_to_date(name):
    made = runpy.run_path(str(ROOT / f"docs/make_{name}_reference.py"))["reference"]()
    assert (ROOT / f"docs/{name}.md").read_text("utf-8") == made, "run `make docs`"


def test_the_outcomes_corrected_estimates_are_the_manuals(project):
    found = nrbias_cli.run("configs/outcomes.yaml").tables["outcome_bias"]
    shares, amounts = found.query("scheme == 'adjusted' and not mirror").corrected.values.reshape(
        2, 2
    )
    cells = [f"| {share:.1%} |".replace("%", "") for share in shares]
    cells += [f"| {amount:,.0f} |" for amount in amounts]
    page = (ROOT / "docs/outcome-bias.md").read_text("utf-8")
    assert [cell for cell in cells if cell not in page] == []
