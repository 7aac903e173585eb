"""Regressions, and the tests of their weights and models."""

from __future__ import annotations

import math
from collections.abc import Iterator

from nrbias_cli.common.words import capitalized, counted
from nrbias_cli.report.content import cells
from nrbias_cli.report.content.exhibits import exhibit
from nrbias_cli.report.content.rows import rows_of
from nrbias_cli.report.content.wording import MOST_NAMED, p_clause, under_scheme, units
from nrbias_cli.report.document import Block
from nrbias_cli.results.results import Results
from nrbias_cli.results.table import Row

PURPOSE = (
    "Analysts use a survey for relationships as well as for means. Each regression was fitted "
    "with and without the weights, to see whether they matter to it."
)
_FITS = {
    "survey": "Survey weights",
    "equal": "Equal weights",
    "ps": "Smoothed weights",
    "reference": "Full sample",
}
_TESTS = {
    "equal_weights": "Survey weights against equal weights",
    "ps_weights": "Survey weights against smoothed weights",
    "standard_model": "Standard model: curvature",
    "standard_model_joint": "Standard model: joint test",
    "nonresponse_bias": "Respondents against the full sample",
}
_CONCLUSIONS = {
    "equal_weights": (
        "The survey weights change the fit, so they are needed",
        "No effect of the survey weights was detected",
    ),
    "ps_weights": (
        "Smoothing the weights (Pfeffermann-Sverchkov) changes the fit, so they should be kept",
        "No effect of smoothing the weights (Pfeffermann-Sverchkov) was detected",
    ),
    "standard_model_joint": (
        "The model's form does not hold, so the fit is only a summary of the population",
        "No failure of the model's form was detected",
    ),
    "nonresponse_bias": (
        "The respondents' coefficients differ from the full sample's",
        "No difference from the full sample's coefficients was detected",
    ),
}
"""What is said of each test if it rejects, and if it does not."""
_GAP_OF_TOTALS = (
    "That test also takes in any gap between the outside totals and the full sample, unless the "
    "same totals are applied to it."
)


def _title(results: Results, name: str) -> str:
    spec, labels = results.spec.regressions[name], results.labels
    family = "Poisson" if spec.family == "poisson" else spec.family
    is_named = len(results.spec.regressions) > 1 or name in labels.words
    regression = f"regression {labels.quoted(name)}" if is_named else "regression"
    return f"{family} {regression} of {labels(spec.outcome)}"


def blocks(results: Results) -> Iterator[Block | str]:
    for name, paragraph in zip(results.spec.regressions, findings(results), strict=True):
        yield paragraph
        every = rows_of(results, "coefficients", regression=name)
        fits: dict[tuple[str, str], dict[str, Row]] = {}
        for row in every:
            fits.setdefault((row["term"], row["level"]), {})[f"fit {row['weights']}"] = row
        estimate = cells.with_error()
        yield exhibit(
            f"The {_title(results, name)}, {under_scheme(results, every[0]['scheme'])}",
            "coefficients",
            [by_fit["fit survey"] | by_fit for by_fit in fits.values() if "fit survey" in by_fit],
            {
                "Term": cells.term,
                **{head: cells.of_other(f"fit {fit}", estimate) for fit, head in _FITS.items()},
                "p, survey weights": cells.p_value(),
            },
            footnote="Standard errors are in parentheses.",
        )


def _as_decided(row: Row) -> Row:
    """A row with the Satterthwaite test's figures in the place of the adjusted Wald test's."""
    return row | {
        "f": row["f_satterthwaite"],
        "df1": row["df1_satterthwaite"],
        "df2": row["df2"] + row["df1"] - 1,
        "p_value": row["p_guarded"],
    }


def technical(results: Results) -> Iterator[Block]:
    yield exhibit(
        "Satterthwaite-adjusted tests of each regression's weights, model and terms",
        "regression_tests",
        [_as_decided(row) for row in rows_of(results, "regression_tests")],
        {
            "Test": lambda row: _TESTS.get(row["test"], f"Term: {results.labels(row['test'])}"),
            **cells.F_TEST,
        },
        heading=lambda row: capitalized(_title(results, row["regression"])),
    )


def _compared_errors(results: Results, name: str) -> str:
    fits = (results.rows("coefficients", regression=name, weights=w) for w in ("ps", "survey"))
    smaller = [ps["se"] < survey["se"] for ps, survey in zip(*fits, strict=True) if ps["se"] > 0]
    return (
        f"Smoothing gives a smaller standard error for {sum(smaller)} of "
        f"{counted(len(smaller), 'coefficient')}."
    )


def _conclusions(results: Results, name: str, scheme: str) -> Iterator[str]:
    has_totals = any(step.has_outside_totals for step in results.schemes[scheme])
    for row in results.rows("regression_tests", regression=name):
        p = row["p_guarded"]
        if row["test"] in _CONCLUSIONS and not math.isnan(p):
            rejected, retained = _CONCLUSIONS[row["test"]]
            said = rejected if p < results.spec.test.alpha else retained
            yield f"{said} ({p_clause(p)})."
            if row["test"] == "nonresponse_bias" and has_totals:
                yield _GAP_OF_TOTALS
            if row["test"] == "ps_weights" and said == retained:
                yield _compared_errors(results, name)


def findings(results: Results) -> Iterator[str]:
    """A paragraph for each regression."""
    for name, spec in results.spec.regressions.items():
        fit = results.rows("coefficients", regression=name, weights="survey")[0]
        terms = results.labels.listed(spec.terms or [spec.ratio_to or "a constant"], MOST_NAMED)
        rows = f" to {units(results, int(fit['n']))}" if fit["n"] > 0 else ""
        if fit["n_missing"] > 0:
            rows += f", leaving out {fit['n_missing']:,.0f} with missing values"
        when = under_scheme(results, fit["scheme"])
        fitted = f"The {_title(results, name)} on {terms} was fitted {when}{rows}."
        yield " ".join([fitted, *_conclusions(results, name, fit["scheme"])])


def methods(results: Results) -> Iterator[str]:
    if "coefficients" in results.tables:
        yield (
            "Regressions were fitted by weighted estimating equations, with the tests of weights "
            "and of the standard model that Kott describes. Their p-values are those of the "
            "Satterthwaite-adjusted F."
        )
