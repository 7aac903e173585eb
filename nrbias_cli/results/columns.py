"""Columns that several tables share."""

from __future__ import annotations

from nrbias_cli.results.table import Column, Kind

REFERENCE = "(reference)"
"""The name in `scheme` for the steps that come before every scheme."""
ALL_VARIABLES = "(all)"
STAGE = "(stage)"
"""The name in `by` for the stages of the fieldwork."""
OVERALL, SUBSTITUTION = "(overall)", "(substitution)"
"""The names in `by` for all levels together, and for the rates before and after substitution."""
RUN = "(run)"
"""The name in `by` for stored runs that are compared."""
TREND = "(trend)"
"""The name in `domain` for the slope over groups whose names are numbers."""


def text(name: str, meaning: str) -> Column:
    return Column(name, Kind.TEXT, meaning)


def count(name: str, meaning: str) -> Column:
    return Column(name, Kind.COUNT, meaning)


def number(name: str, meaning: str) -> Column:
    return Column(name, Kind.NUMBER, meaning)


def flag(name: str, meaning: str) -> Column:
    return Column(name, Kind.FLAG, meaning)


SCHEME = text("scheme", "The weighting scheme.")
STEP = count("step", "The step's number in its scheme, from 1.")
METHOD = text("method", "The step's method.")
VARIABLE = text("variable", "The column of the data.")
LEVEL = text("level", "The category. Blank for a numeric variable.")
BY = text("by", "The term that makes the domain. Blank for the whole sample.")
DOMAIN = text("domain", "Its category.")
STATISTIC = text("statistic", "As in `test.statistic`. The mean of a category is its share.")
TERM = text("term", "The term of the model.")
NOTE = text("note", "Why a figure is blank, or how to read it.")
LABEL = text("variable_label", "The variable's label in `labels`, or else in the data file.")
ESTIMATE = number("estimate", "The estimate under the scheme's weights.")
DF = number("df", "The degrees of freedom.")
P_VALUE = number("p_value", "The test's p-value, not corrected for multiplicity.")
P_ADJUSTED = number("p_adjusted", "p_value after `test.correction`, over one scheme's tests.")
MIRROR = flag(
    "mirror", "True for one of two levels that are a single test. Counts and corrections skip it."
)
TOO_FEW = flag(
    "too_few", "Whether the cases are too few for the test or the interval to be trusted."
)

OTHER_SURVEY = Column(
    "other_survey_share",
    Kind.NUMBER,
    "The share of se squared that comes from another survey. Only in a job that has one.",
    optional=True,
)

WITHHELD_NOTE = Column(
    "note", Kind.TEXT, "Whether the row is withheld. Only with `output.min_count`.", optional=True
)
FEWEST = Column(
    "fewest",
    Kind.COUNT,
    "The fewest rows that a figure rests on, where its keys do not tell.",
    private=True,
)

ESTIMATE_KEYS = (VARIABLE, LEVEL, BY, DOMAIN, STATISTIC)
INTERVAL = (
    number("ci_low", "The lower end of the t interval, of level 1 - `test.alpha`."),
    number("ci_high", "Its upper end."),
)
WITH_ERROR = (number("se", "The estimate's standard error."), DF, *INTERVAL)
T_TEST = (
    number("se", "The standard error of the figure that is tested against zero."),
    number("t", "That figure over its standard error."),
    DF,
    P_VALUE,
    *INTERVAL,
)
MANY_TESTS = (P_ADJUSTED, MIRROR, TOO_FEW)
WALD_TEST = (
    number("chi2", "The Wald statistic b' V^+ b."),
    number("df1", "The rank of V."),
    number("df2", "The design's degrees of freedom, less df1, plus 1."),
    number("f", "The adjusted Wald F, on df1 and df2. Blank with too many contrasts."),
    P_VALUE,
    number(
        "f_satterthwaite", "The Satterthwaite-adjusted F. It exists with any number of contrasts."
    ),
    number("df1_satterthwaite", "Its numerator degrees of freedom."),
    number("p_satterthwaite", "Its p-value."),
)
RAO_SCOTT_TEST = (
    number("chi2", "Pearson's statistic, from the weighted shares."),
    number("f", "Rao and Scott's second-order F."),
    number("df1", "Its numerator degrees of freedom."),
    number("df2", "Its denominator degrees of freedom."),
    P_VALUE,
)

SHARED_GROUPS = {
    "Estimate keys": ESTIMATE_KEYS,
    "t test": T_TEST,
    "Standard error and interval": WITH_ERROR,
    "Wald test": WALD_TEST,
    "Rao-Scott test": RAO_SCOTT_TEST,
    "Reading many tests": MANY_TESTS,
    "Remarks": (NOTE, LABEL),
}
"""Groups of columns that the manual explains once."""
