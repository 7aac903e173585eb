"""How estimates moved as the fieldwork went on."""

from __future__ import annotations

from collections.abc import Iterator

from markupsafe import Markup

from nrbias_cli.analyses.study import Study
from nrbias_cli.analyses.table import Row, row_label
from nrbias_cli.report import exhibits as show
from nrbias_cli.report.answer import estimate_text
from nrbias_cli.report.page import captioned, gallery, note
from nrbias_cli.report.plots import Series, line_plot

_MOST_CURVES = 24


def _curve(label: str, rows: list[Row], measure: str) -> Markup:
    share, first, last = show.is_share(rows[0]), rows[0], rows[-1]
    scale = 100 if share else 1
    values = [[scale * row[f"estimate{end}"] for row in rows] for end in ("", "_low", "_high")]
    plot = line_plot(
        [Series("", range(len(rows)), *values)],
        f"Cut-off in {measure}",
        "Proportion" if share else "Mean",
        f"{label}: from {estimate_text(first, 'estimate')} at the cut-off {first['cutoff']} to "
        f"{estimate_text(last, 'estimate')} at {last['cutoff']}.",
        scale * last["final"],
        "%" if share else "",
        [str(row["cutoff"]) for row in rows],
        120,
    )
    return captioned(label, plot)


def effort(study: Study) -> Iterator[str]:
    if (options := study.spec.effort) is None:
        return
    rows = show.rows_of(study, "effort")
    curves: dict[str, list[Row]] = {}
    for row in rows:
        curves.setdefault(row_label(row), []).append(row)
    if curves:
        yield (
            "Each point uses those who had responded by a cut-off, with the weighting refitted. "
            f"Bands are {show.confidence(study)} intervals, and the dashed line is the final "
            "estimate. A flat curve does not show that those who never responded are alike."
        )
        yield gallery(
            _curve(*curve, options.column) for curve in list(curves.items())[:_MOST_CURVES]
        )
    if len(curves) > _MOST_CURVES:
        yield note(f"The first {_MOST_CURVES} of {len(curves):,} curves are drawn.")
    yield show.exhibit(
        "Each cut-off against the final estimate",
        "effort",
        [row for curve in curves.values() for row in curve[:-1]],
        {
            "Variable or level": row_label,
            "Cut-off": show.text("cutoff"),
            "Response rate": show.rate("response_rate"),
            "Estimate": show.estimate("estimate"),
            "Final": show.estimate("final"),
            **show.t_test(study),
        },
    )
    yield show.exhibit(
        "Early against late respondents",
        "early_late",
        show.rows_of(study, "early_late"),
        {
            "Variable or level": row_label,
            "Cut-off": show.text("cutoff"),
            "Early": show.estimate("early"),
            "Late": show.estimate("late"),
            **show.t_test(study),
        },
    )
