"""On random jobs, each claim of the summary holds in the tables."""

import re
from functools import cache

import numpy as np
import pytest
from random_jobs import random_job

from nrbias_cli import NrbiasError
from nrbias_cli.job.pipeline import analyse
from nrbias_cli.report.content.figures import amount_text, too_high_or_low
from nrbias_cli.report.content.wording import subject
from nrbias_cli.report.summary.findings import Kind, findings
from nrbias_cli.report.summary.whole import summarize
from nrbias_cli.results import verdicts
from nrbias_cli.spec.load import load_job

SEEDS = range(32)
KEYS = ("variable", "level", "by", "domain", "statistic")
LABELS = {"kind": 'Which "kind" are you?', "y": "“Income”", "rare": "Has a boat:"}


@cache
def results_of(seed):
    """Response is made to depend on `kind` and `sex` too, so that shares are biased."""
    spec, data = random_job(seed)
    reluctant = ((data.kind == "k1") | (data.sex == "f")) & (data.status == "R") & (data.large == 0)
    refuses = reluctant & (np.random.default_rng(seed).random(len(data)) < seed % 4 / 5)
    data = data.assign(status=data.status.mask(refuses, "N"), final=data.final.mask(refuses, 0))
    try:
        return analyse(load_job(spec | {"labels": LABELS}, needs_data=False), data)
    except NrbiasError:
        return None


@pytest.fixture(params=SEEDS)
def results(request):
    return results_of(request.param) or pytest.skip("the job is refused")


def distinct_tests(results, scheme="adjusted"):
    return results.compared.rows(scheme=scheme, mirror=False)


def keys(rows):
    return {tuple(row[key] for key in KEYS) for row in rows}


def of_kind(results, *kinds):
    return [finding for finding in findings(results) if finding.kind in kinds]


def estimates(results, *kinds):
    return [row for finding in of_kind(results, *kinds) for row in finding.estimates]


def text_of(results):
    summary = summarize(results)
    return " ".join([summary.verdict, *summary.in_full()])


def is_share(row):
    return row["statistic"] == "mean" and (bool(row["level"]) or row["variable"] == "rare")


def test_the_jobs_reach_the_findings_that_matter():
    every = [
        finding for seed in SEEDS if results_of(seed) for finding in findings(results_of(seed))
    ]
    for kind in (Kind.BIASED, Kind.BEFORE, Kind.OPEN, Kind.OUTCOMES):
        assert sum(finding.kind is kind for finding in every) >= 10, kind
    assert sum(len(finding.largest) == 2 for finding in every if finding.estimates) >= 10


def test_the_findings_hold_the_estimates_that_have_their_verdicts(results):
    rows = distinct_tests(results)
    for verdict, kinds in {
        "biased": (Kind.BIASED, Kind.OF_UNKNOWN_SIZE),
        "small": (Kind.SMALL,),
        "fixed": (Kind.FIXED_BY_WEIGHTING, Kind.FIXED_BY_TOTALS, Kind.NOTED),
        "untested": (Kind.NOTED,),
    }.items():
        told = [row for row in estimates(results, *kinds) if row["verdict"] == verdict]
        assert keys(told) == keys(row for row in rows if row["verdict"] == verdict), verdict
    assert {row["verdict"] for row in estimates(results, Kind.BIASED)} <= {"biased"}
    assert {row["verdict"] for row in estimates(results, Kind.OPEN)} <= {"inconclusive"}


def test_no_inconclusive_estimate_goes_unmentioned(results):
    told = keys(row for finding in findings(results) for row in finding.estimates)
    assert keys(row for row in distinct_tests(results) if row["verdict"] == "inconclusive") <= told


def test_the_largest_bias_before_weighting_is_the_largest(results):
    flagged = [row for row in distinct_tests(results, "unadjusted") if row["flagged"]]
    flagged = [row for row in flagged if not row["by"]] or flagged
    assert bool(flagged) == bool(of_kind(results, Kind.BEFORE))
    for finding in of_kind(results, Kind.BEFORE):
        told = [row["before"] for row in finding.largest]
        assert finding.size == pytest.approx(max(abs(r["bias"]) / r["tolerance"] for r in flagged))
        if shares := [abs(row["bias"]) for row in flagged if is_share(row)]:
            assert abs(told[-1]["bias"]) == pytest.approx(max(shares))
        for row in told:
            pattern = (
                re.escape(subject(row)[1:]) + "(, which)? was " + re.escape(too_high_or_low(row))
            )
            assert re.search(pattern, text_of(results))


def test_the_worst_that_is_not_ruled_out_is_the_worst(results):
    unbounded = (
        verdicts.UNEVENLY_MISSING,
        verdicts.MOSTLY_TOTALS,
        verdicts.HIDDEN_BY_TOTALS,
        verdicts.TRIMMED_AFTER_A_FACTOR,
    )
    for finding in of_kind(results, Kind.OPEN):
        rows = [
            row
            for row in distinct_tests(results)
            if row["verdict"] == "inconclusive"
            and row["note"] not in unbounded
            and bool(row["by"]) == finding.is_of_subgroups
        ]
        with np.errstate(divide="ignore"):
            worst = max(np.divide(row["bias_bound"], row["tolerance"]) for row in rows)
        assert finding.size == pytest.approx(worst)
        if shares := [row["bias_bound"] for row in rows if is_share(row)]:
            assert finding.largest[-1]["bias_bound"] == pytest.approx(max(shares))
        for row in finding.largest:
            texts = (f"as large as {amount_text(row, 'bias_bound', n)}" for n in range(2, 6))
            assert any(text in text_of(results) for text in texts)


def test_the_counts_are_the_tables(results):
    text, rows = text_of(results), distinct_tests(results)
    biased = sum(row["verdict"] == "biased" for row in rows)
    assert text.startswith("Bias was found") == bool(biased)
    if count := re.search(r"Of the \d+ estimates tested, (\d+) (is|are) biased", text):
        assert int(count[1]) == biased
    if count := re.search(r"Before weighting, bias was found in (\d+) of", text):
        assert int(count[1]) == sum(row["flagged"] for row in distinct_tests(results, "unadjusted"))


def test_the_order_is_fixed(results):
    openings = (
        r"against [^ ]+( \w+)? in the full sample",
        "characteristics known for the full sample can show",
        "Before weighting, ",
        "may be as large as",
        "response rate is",
    )
    places = [found.start() for text in openings if (found := re.search(text, text_of(results)))]
    assert places == sorted(places)


def test_any_label_leaves_whole_sentences(results):
    text = text_of(results)
    assert not re.search(r'““|””|"|\bnan\b|\binf\b|\w  \w|\.\.', re.sub(r"\([^()]*\)", "()", text))
    assert text.count("“") == text.count("”")
