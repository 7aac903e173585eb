"""What the estimates would be if nonrespondents differed in ways that the data cannot show."""

from __future__ import annotations

from collections.abc import Iterator

from markupsafe import Markup

from nrbias_cli.analyses.study import Study
from nrbias_cli.analyses.table import Row, row_label
from nrbias_cli.report import exhibits as show
from nrbias_cli.report.answer import estimate_text
from nrbias_cli.report.page import captioned, gallery, note
from nrbias_cli.report.plots import Series, line_plot

_MOST_CURVES = 12


def _lambda(row: Row) -> str:
    return "∞" if row["lambda"] == "inf" else str(row["lambda"])


def _mixture(label: str, rows: list[Row]) -> Markup:
    share = show.is_share(rows[0])
    scale = 100 if share else 1
    values = [[scale * row[name] for row in rows] for name in ("estimate", "ci_low", "ci_high")]
    points = ", ".join(f"{estimate_text(row, 'estimate')} at {_lambda(row)}" for row in rows)
    plot = line_plot(
        [Series("", range(len(rows)), *values)],
        "λ",
        "Proportion" if share else "Mean",
        f"{label}, by lambda: {points}.",
        scale * rows[0]["respondent_mean"],
        "%" if share else "",
        list(map(_lambda, rows)),
        120,
    )
    return captioned(label, plot)


def sensitivity(study: Study) -> Iterator[str]:
    yield show.exhibit(
        "The bias under assumptions about nonrespondents",
        "sensitivity",
        show.rows_of(study, "sensitivity"),
        {
            "Variable or level": row_label,
            "Nonrespondents at": lambda row: f"{row['assumption']} {row['value']:g}",
            "Estimate": show.estimate("estimate"),
            "SE": show.error("se"),
            "Assumed truth": show.estimate("assumed"),
            "Bias": show.difference("bias"),
            "Relative bias": show.rate("relative_bias"),
        },
        2,
        "A multiple is of the respondents' mean, and a percentile is of their values.",
    )
    yield show.exhibit(
        "Tipping points: what nonrespondents must be like for an estimate to reach a threshold",
        "tipping_points",
        show.rows_of(study, "tipping_points"),
        {
            "Variable or level": row_label,
            "Estimate": show.estimate("estimate"),
            "Threshold": show.estimate("threshold"),
            "Nonrespondents' mean": show.estimate("nonrespondent_mean"),
            "Shift": show.difference("shift"),
            "Multiple": show.number("multiple", 3),
        },
    )
    rows = show.rows_of(study, "pattern_mixture")
    curves: dict[str, list[Row]] = {}
    for row in rows:
        curves.setdefault(row_label(row), []).append(row)
    if curves:
        yield (
            "In the proxy pattern-mixture model, response depends on the proxy alone at λ = 0, and "
            f"on the outcome alone at λ = ∞. Bands are {show.confidence(study)} intervals, and the "
            "dashed line is the respondents' mean."
        )
        yield gallery(_mixture(*curve) for curve in list(curves.items())[:_MOST_CURVES])
    if len(curves) > _MOST_CURVES:
        yield note(f"The first {_MOST_CURVES} of {len(curves):,} curves are drawn.")
    yield show.exhibit(
        "Proxy pattern-mixture estimates",
        "pattern_mixture",
        rows,
        {
            "Variable or level": row_label,
            "λ": _lambda,
            "Respondents' mean": show.estimate("respondent_mean"),
            "Estimate": show.estimate("estimate"),
            f"{show.confidence(study)} interval": show.between(show.estimate),
            "Correlation with proxy": show.number("correlation", 2),
        },
    )
