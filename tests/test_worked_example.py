"""The worked example of docs/methods.md, held to hand arithmetic and to nrbias itself."""

import csv
import math
import re
from itertools import permutations
from pathlib import Path
from statistics import fmean, pstdev

import pandas as pd
import pytest
from pytest import approx
from scipy import stats
from surveys import ROOT

import nrbias_cli

EXAMPLE = (ROOT / "docs/methods.md").read_text("utf-8").split("\n## A worked example\n")[1]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```", re.S | re.M)
BLOCKS = dict(BLOCK.findall(EXAMPLE))
PLAIN_SIGNS = str.maketrans("\N{MINUS SIGN}\N{MULTIPLICATION SIGN}", "-*")
ROWS = list(csv.DictReader(BLOCKS["csv"].splitlines()))
PSUS = sorted({row["psu"] for row in ROWS})


def rooms(rows):
    return [int(row["rooms"]) for row in rows]


def respondents(rows):
    return [row for row in rows if row["responded"] == "1"]


def cell(rows, dwelling):
    return [row for row in rows if row["dwelling"] == dwelling]


class Sample:
    """The full sample or a replicate. Its weights are all equal, so counts stand in for them."""

    def __init__(self, rows, factors=None):
        cells = {name: cell(rows, name) for name in ("flat", "house")}
        self.factors = factors or {
            name: len(own) / len(respondents(own)) for name, own in cells.items()
        }
        weights = [self.factors[row["dwelling"]] for row in respondents(rows)]
        self.estimate = fmean(rooms(respondents(rows)), weights)
        self.reference = fmean(rooms(rows))
        self.bias = self.estimate - self.reference


def replicates(factors=None):
    return [Sample([row for row in ROWS if row["psu"] != psu], factors) for psu in PSUS]


FULL, DF = Sample(ROWS), len(PSUS) - 1


def jackknife_se(figure, factors=None):
    squares = [(getattr(each, figure) - getattr(FULL, figure)) ** 2 for each in replicates(factors)]
    return math.sqrt(DF / len(PSUS) * sum(squares))


def guard_terms(row):
    """a, r and p."""
    p = 1 / FULL.factors[row["dwelling"]]
    distance = int(row["rooms"]) - fmean(rooms(cell(ROWS, row["dwelling"])))
    return distance / len(ROWS) / p, int(row["responded"]), p


TERMS = [guard_terms(row) for row in ROWS]
OBSERVED_VARIANCE = sum((a * (r - p)) ** 2 for a, r, p in TERMS)
NULL_VARIANCE = sum(a * a * p * (1 - p) for a, _, p in TERMS)
CUBES = sum(abs(a) ** 3 * p * (1 - p) * abs(1 - 2 * p) for a, _, p in TERMS)
IN_PSUS = [[guard_terms(row) for row in ROWS if row["psu"] == psu] for psu in PSUS]
SCORES = [[(r - p) / math.sqrt(p * (1 - p)) for _, r, p in terms] for terms in IN_PSUS]
RHO = sum(x * y for scores in SCORES for x, y in permutations(scores, 2)) / sum(
    x * x for scores in SCORES for x, _ in permutations(scores, 2)
)
IF_TOGETHER = sum(sum(a * math.sqrt(p * (1 - p)) for a, _, p in terms) ** 2 for terms in IN_PSUS)
D = 1 + RHO * (IF_TOGETHER / NULL_VARIANCE - 1)
SE, NULL_SE, SD = jackknife_se("bias"), math.sqrt(D * NULL_VARIANCE), pstdev(rooms(ROWS))
TWO_SIDED, ONE_SIDED = stats.t.ppf([0.975, 0.95], DF)
H = ONE_SIDED**2 * D * CUBES / (2 * NULL_VARIANCE)
ROOT_OF_MARGIN = math.hypot(H, ONE_SIDED * NULL_SE)
BY_HAND = {
    "n": len(ROWS),
    "n_respondents": len(respondents(ROWS)),
    "reference": FULL.reference,
    "estimate": FULL.estimate,
    "bias": FULL.bias,
    "reference_se": jackknife_se("reference"),
    "estimate_se": jackknife_se("estimate"),
    "se": SE,
    "t": FULL.bias / SE,
    "df": DF,
    "p_value": 2 * stats.t.sf(FULL.bias / SE, DF),
    "ci_low": FULL.bias - TWO_SIDED * SE,
    "ci_high": FULL.bias + TWO_SIDED * SE,
    "tolerance": 0.05 * SD,
    "bias_bound": FULL.bias + H + ROOT_OF_MARGIN,
}


def phrases_of_the_bias():
    n, answered = len(ROWS), rooms(respondents(ROWS))
    factors, sums, phrases = FULL.factors, {}, []
    for name, factor in factors.items():
        own = cell(ROWS, name)
        sums[name] = sum(rooms(respondents(own)))
        phrases.append(f"{name}s by {len(own)} / {len(respondents(own))} = {factor:.1f}")
    products = " + ".join(f"{factors[name]:.1f} * {sums[name]}" for name in factors)
    return [
        *phrases,
        f"{sum(rooms(ROWS))} rooms in {n} dwellings, a mean of {FULL.reference:.2f}",
        f"{sum(answered)} rooms in {len(answered)} dwellings, a mean of {fmean(answered):.2f}",
        f"the bias is {fmean(answered) - FULL.reference:.2f}",
        f"flats have {sums['flat']} rooms and these houses {sums['house']}",
        f"({products}) / {n} = {FULL.estimate:.2f}",
        f"remains is {FULL.bias:.2f}",
    ]


def phrases_of_the_t_test():
    hand, count, bias = BY_HAND, len(PSUS), FULL.bias
    squares = [(each.bias - bias) ** 2 for each in replicates()]
    lines = []
    for psu, each, square in zip(PSUS, replicates(), squares, strict=True):
        figures = (*each.factors.values(), each.estimate, each.reference, each.bias)
        lines.append(f"| {psu} | {' | '.join(f'{x:.4f}' for x in figures)} | {square:.5f} |")
    return [
        *lines,
        f"weights by {count}/{DF}",
        f"adds up to {sum(squares):.5f}, and each coefficient is {DF}/{count}",
        f"variance is {SE**2:.5f} and the standard error is {SE:.4f}",
        f"t = {bias:.2f} / {SE:.4f} = {hand['t']:.3f} on {count} - 1 = {DF} degrees",
        f"a p-value of {hand['p_value']:.3f}",
        f"{bias:.2f} ± {TWO_SIDED:.3f} * {SE:.4f}",
        f"from {hand['ci_low']:.3f} to {hand['ci_high']:.3f}",
        f"standard errors of {hand['estimate_se']:.3f} and {hand['reference_se']:.3f}",
        f"a standard error of {math.hypot(hand['estimate_se'], hand['reference_se']):.3f}",
        f"it would be {jackknife_se('bias', FULL.factors):.3f}",
    ]


def phrases_of_the_verdict():
    flats, houses = (fmean(rooms(cell(ROWS, name))) for name in FULL.factors)
    sizes = sorted((round(abs(a), 9) for a, _, _ in TERMS if a), reverse=True)
    assert sizes == [sizes[0]] * 2 + [sizes[-1]] * 4
    return [
        f"cell means are {flats:g} rooms for flats and {houses:g} for houses",
        f"±{sizes[0]:.2f} for two flats, ±{sizes[-1]:.2f} for four houses",
        f"is {OBSERVED_VARIANCE:.5f}, which exceeds",
        f"is {NULL_VARIANCE:.5f}.",
        f"correlation of {RHO:.3f}",
        f"effect of {D:.3f}",
        f"null standard error is {NULL_SE:.4f}",
        f"quantile is {ONE_SIDED:.3f}",
        f"is {CUBES:.6f}.",
        f"`p_adjusted` is {BY_HAND['p_value']:.3f}",
        f"standard deviation of {SD:.3f}",
        f"0.05 * {SD:.3f} = {BY_HAND['tolerance']:.3f}",
        f"{FULL.bias:.2f} + {H:.3f} + {ROOT_OF_MARGIN:.3f} = {BY_HAND['bias_bound']:.3f}",
    ]


def test_every_printed_figure_is_that_of_hand_arithmetic():
    text = re.sub(r"\$.*?\$", "", BLOCK.sub("", EXAMPLE))
    text = " ".join(text.translate(PLAIN_SIGNS).split())
    for phrase in [*phrases_of_the_bias(), *phrases_of_the_t_test(), *phrases_of_the_verdict()]:
        assert phrase in text
        text = text.replace(phrase, "", 1)
    assert re.findall(r".{0,20}\d.{0,20}", text) == [], "figures that nothing checks"


def test_the_example_is_what_the_arithmetic_takes_it_to_be():
    assert len({row["weight"] for row in ROWS}) == 1
    assert SE**2 < OBSERVED_VARIANCE and SE < NULL_SE and BY_HAND["p_value"] > 0.2
    assert sum(a * (r - p) for a, r, p in TERMS) == approx(FULL.bias)  # equation (1)


@pytest.fixture
def data(tmp_path, monkeypatch):
    """The page's two files, in the working folder."""
    monkeypatch.chdir(tmp_path)
    Path("rooms.csv").write_text(BLOCKS["csv"])
    Path("rooms.yaml").write_text(BLOCKS["yaml"])
    return pd.read_csv("rooms.csv")


def test_the_printed_command_gives_the_same_figures(data, nrbias):
    assert nrbias(*BLOCKS["sh"].split()[1:]).code == 0
    bias = pd.read_csv("results/rooms/bias.csv", index_col="scheme")
    adjusted = bias.loc["adjusted"]
    assert adjusted[list(BY_HAND)].to_dict() == approx(BY_HAND)
    assert adjusted.p_adjusted == approx(BY_HAND["p_value"])
    assert (adjusted.flagged, adjusted.verdict) == (False, "inconclusive")
    assert bias.loc["unadjusted", "estimate"] == approx(fmean(rooms(respondents(ROWS))))
    cells = pd.read_csv("results/rooms/cells.csv").query("scheme == 'adjusted'")
    assert dict(zip(cells.cell, cells.factor, strict=True)) == approx(FULL.factors)


def test_nrbias_has_the_same_replicates(data, nrbias):
    assert nrbias("test", "rooms.yaml", "--set", "output.weights=replicates").code == 0
    exported = pd.read_csv("results/rooms/weights.csv")
    for psu, expected in zip(PSUS, replicates(), strict=True):
        base = data.weight * (data.psu != int(psu)) * len(PSUS) / DF
        weights = base * data.responded * data.dwelling.map(expected.factors)
        assert exported[f"adjusted_{psu}"].tolist() == approx(weights.tolist())
        # The reference's replicates are not exported, so the sample without the PSU stands in.
        without = {"extends": "rooms.yaml", "variance": {"method": "linearization"}}
        found = nrbias_cli.run(without, data[base > 0]).tables["bias"].iloc[-1]
        assert [found.estimate, found.reference] == approx([expected.estimate, expected.reference])


def test_a_supplied_weight_has_the_standard_error_of_fixed_factors(data):
    data["final"] = data.weight * data.responded * data.dwelling.map(FULL.factors)
    spec = {"extends": "rooms.yaml", "schemes": {"held": {"method": "supplied", "weight": "final"}}}
    bias = nrbias_cli.run(spec, data).tables["bias"].set_index("scheme")
    assert bias.loc["held", "se"] == approx(jackknife_se("bias", FULL.factors))
