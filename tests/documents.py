"""A made-up report that uses every feature of the document model."""

import math
import random
from dataclasses import fields, is_dataclass

from nrbias_cli.report import document as doc

SENTENCE = (
    "Weighting removed most of the bias that the sampling frame can show, but owners are still "
    "overrepresented by 2.6 percentage points, which is more than the tolerance."
)
VARIABLES = {
    "Housing tenure": ["Owned outright or with a mortgage", "Rented"],
    "Highest qualification of the household's reference person": [
        "Upper secondary, general or vocational, without a diploma",
        "Upper secondary, general or vocational, with a diploma",
        "Degree",
    ],
    **{f"Region, list {n}": ["North", "South", "East", "West", "Islands"] for n in range(1, 8)},
}
MARKDOWN = """\
The *survey* is **yearly**, ***by law***, and ~~free~~. See [the plan](https://example.org/a?b=1&c=2)
and `weight_final`. <b>Raw</b> HTML costs ${price}.\\
A new line.

## Fieldwork

3. Letters
   - First
   - Second, in two paragraphs.

     This is the other.
     1. Deep
4. Visits

### Rates

> Nobody was home.
>
> - Twice

| Wave | Rate | Mode | Remark |
|---|---|:-:|---|
| *One* | **61.5%** | Web | [Notes](mailto:a@example.org) |
| Two | 58.0% | Paper | The questionnaire was shortened after the first month |

1. Again from one

---

```
if x < 1:
\tstop()
```
"""
ODD_LABELS = [
    "Rent $5 to $10",
    r"$\frac$ _x",
    "Αθήνα",
    "東京都",
    "القاهرة",
    "दिल्ली",
    "मुंबई",
    "a\x1b<&",
]


def bias_table():
    draw = random.Random(1)
    rows, styles = [], []
    for variable, levels in VARIABLES.items():
        rows.append([variable])
        for level in levels:
            share, before, after = draw.uniform(5, 60), draw.gauss(0, 4), draw.gauss(0, 1)
            shares = [f"{share + bias:.1f}%" for bias in (0, before, after)]
            biases = [f"{before:+.1f}", f"{after:+.1f}", f"{100 * after / share:+.1f}%"]
            verdict = ["<0.001", "Biased"] if abs(after) > 1.2 else ["0.412", "Inconclusive"]
            rows.append([level, *shares, *biases, *verdict])
        styles += ["heading", *["member"] * len(levels)]
    incomes = ["164,698", "171,203", "165,001", "+6,505", "+303", "+0.2%", "0.718", "Small"]
    rows.append(["Mean income", *incomes])
    return doc.TextTable(
        [
            "Characteristic",
            "Full sample",
            *["Before", "After"] * 2,
            "Relative bias",
            "p",
            "Verdict",
        ],
        rows,
        caption="Respondents and the full sample, before and after weighting",
        footnote="Bias is in percentage points for a share. The p is after the Holm correction.",
        spanners=[("", 2), ("Respondents", 2), ("Bias", 2), ("", 3)],
        row_styles=[*styles, "plain"],
        strong_cells=frozenset((at, 8) for at, row in enumerate(rows) if row[-1] == "Biased"),
        key="bias",
    )


def wide_table(columns):
    rows = [[f"Outcome number {n}", *["-1,234,567 (12,345)"] * columns] for n in range(5)]
    headers = ["Outcome", *(f"Scheme {n}" for n in range(columns))]
    spanners = [("", 1), ("Estimate (standard error)", columns)]
    return doc.TextTable(headers, rows, caption=f"Under {columns} schemes", spanners=spanners)


def interval_plot(labels):
    draw = random.Random(2)

    def series(name, spread):
        values = [draw.gauss(0, spread) for _ in labels]
        return doc.Intervals(name, values, [v - 1 for v in values], [v + 1 for v in values])

    both = [series("Before weighting", 4), series("After weighting", 1)]
    tolerance = [math.nan, *(draw.uniform(1, 2.5) for _ in labels[1:])]
    return doc.IntervalPlot(labels, both, "Bias (points)", "Bias shrinks.", tolerance=tolerance)


def line_plot(count, **more):
    x = [0, 1, 2, 3, 4]
    heights = [[50 + 3 * n + a * (2 - n) for a in x] for n in range(count)]
    series = [
        doc.Series(f"Scheme {n}", x, y, [v - 1 for v in y], [v + 1 for v in y])
        for n, y in enumerate(heights)
    ]
    return doc.LinePlot(series, "Contact attempts", "Estimate", "It levels off.", 55, "%", **more)


def full_document():
    labels = [f"{name[:22]}: {level}" for name, own in VARIABLES.items() for level in own]
    counts = [900, 2100, 400, 0, 1]
    bars = doc.HistogramPlot(range(0, 600, 100), counts, "Weight", "Respondents", "Few are large.")
    small = line_plot(1, small=True, x_names=["One", "Two", "Three", "Four", "Five or more"])
    panels = [doc.Figure("Final weights", bars), doc.Figure("Owners", small, "Of all households.")]
    gallery = doc.Gallery([*panels, doc.Figure("Renters", small)], "Curves", "Bands are 95%.")
    path = "/surveys/" + "a_folder_with_a_long_name/" * 5 + "households.csv"
    provenance = [
        ["Input", f"{path} (SHA-256 {'9f86d081' * 8})"],
        ["Record", doc.Link("run", "r.json")],
    ]
    sections = [
        doc.section("Summary", [doc.Lead([f"{SENTENCE} {SENTENCE}"] * 5)]),
        doc.section("Bias", [doc.Paragraph(SENTENCE, "Finding", see="bias"), bias_table()]),
        doc.section(
            "Size",
            [
                doc.Paragraph(SENTENCE, see="plot"),
                doc.Figure("Bias by level", interval_plot(labels), "Bars are 95%.", key="plot"),
                doc.Figure("Odd labels", interval_plot(ODD_LABELS)),
            ],
            level=2,
        ),
        doc.section("Outcomes", []),
        doc.section("Size", [SENTENCE, wide_table(4), wide_table(9), gallery], level=2),
        doc.section(
            "Effort",
            [doc.Figure("By attempt", line_plot(3)), doc.Paragraph("A note.", is_note=True)],
            level=2,
        ),
        doc.section("Appendix", [SENTENCE, wide_table(2), wide_table(1)], is_appendix=True),
        doc.section("Warnings", [doc.Bullets([SENTENCE, "A cell is small."])], 2, True),
        doc.section("Points", [doc.Figure("Scatter", line_plot(6, joined=False))], 2, True),
        doc.section("Provenance", [doc.TextTable(["Item", "Value"], provenance, 2)], 2, True),
    ]
    return doc.document("Household survey, 2025", "Nonresponse bias analysis", sections)


def texts(value, in_plots):
    """Every text that a reader should find. Of a plot, only its description unless `in_plots`."""
    if isinstance(value, str):
        return [value]
    if isinstance(value, doc.Link | doc.Span):
        return [value.text]
    if isinstance(value, doc.Plot) and not in_plots:
        return [value.alternative_text]
    if is_dataclass(value):
        # An axis shows only as many of `x_names` as it has room for.
        unseen = ("key", "see", "row_styles", "x_names", "alignments", "style")
        shown = [f.name for f in fields(value) if f.name not in unseen]
        value = [getattr(value, name) for name in shown]
    if isinstance(value, list | tuple):
        return [text for item in value for text in texts(item, in_plots)]
    return []
