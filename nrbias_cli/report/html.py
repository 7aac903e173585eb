"""`report.html`: the findings, the evidence for them, the methods and the provenance."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from nrbias_cli.analyses.study import Study
from nrbias_cli.report.answer import answer
from nrbias_cli.report.methods_text import methods_paragraph
from nrbias_cli.report.page import Section, bullets, grid, lead, render_page, topics
from nrbias_cli.report.sections import bias, effort, outcomes, response, sensitivity, weighting

_SECTIONS: dict[str, Callable[[Study], Iterator[str]]] = {
    "Bias": bias.bias,
    "Response rates": response.response_rates,
    "Who responded": response.respondents,
    "Representativity": response.representativity,
    "Weights": weighting.weights,
    "Response models": weighting.response_models,
    "Schemes compared": bias.schemes,
    "Outcomes": outcomes.estimates,
    "Benchmarks": outcomes.benchmarks,
    "Level of effort": effort.effort,
    "Sensitivity": sensitivity.sensitivity,
    "Regressions": outcomes.regressions,
    "Imputations": outcomes.imputations,
}
_TOPICS = {
    "Who responded": ("response_rates", "independence", "respondent_comparison"),
    "Representativity": ("representativity", "partial_indicators"),
    "Response models": ("response_model", "model_selection"),
    "Benchmarks": ("benchmarks", "benchmark_fit"),
    "Level of effort": ("effort", "early_late"),
    "Sensitivity": ("sensitivity", "tipping_points"),
    "Pattern mixture": ("pattern_mixture",),
    "Regressions": ("coefficients",),
    "Imputations": ("imputations",),
}


def _findings(study: Study) -> dict[str, list[str]]:
    """By topic. A tree's rules are left to their table."""
    rest = {name: found for name, found in study.findings.items() if name != "tree_cells"}
    known = {
        topic: [sentence for name in names for sentence in rest.pop(name, [])]
        for topic, names in _TOPICS.items()
    }
    others = {name.replace("_", " ").capitalize(): found for name, found in rest.items()}
    return {topic: found for topic, found in (known | others).items() if found}


def _provenance(record: dict[str, Any]) -> list[tuple[str, str]]:
    versions = ", ".join(f"{name} {version}" for name, version in record["versions"].items())
    return [
        ("Job", record["job"]),
        ("Spec", str(record["spec_file"])),
        *(("Input", f"{file['path']} (SHA-256 {file['sha256']})") for file in record["inputs"]),
        ("Software", versions),
        ("Created", record["created"]),
        ("Full record", "run.json, with the resolved spec"),
    ]


def write_report(study: Study, record: dict[str, Any], path: Path) -> None:
    sections = [
        Section("Findings", [lead(answer(study)), topics(_findings(study))]),
        Section("Warnings", [bullets(study.warnings)]),
        *(Section(heading, list(blocks(study))) for heading, blocks in _SECTIONS.items()),
        Section("Methods", [methods_paragraph(study)]),
        Section("Provenance", [grid(["Item", "Value"], _provenance(record), 2)]),
    ]
    subtitle = f"Nonresponse bias analysis, {record['created'][:10]}"
    page = render_page(study.spec.title or record["job"], sections, subtitle)
    path.write_bytes(page.encode())
