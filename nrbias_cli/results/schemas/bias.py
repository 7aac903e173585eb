"""The tables of the bias test."""

from __future__ import annotations

from nrbias_cli.results.columns import (
    ALL_VARIABLES,
    BY,
    DOMAIN,
    ESTIMATE,
    ESTIMATE_KEYS,
    LABEL,
    METHOD,
    MIRROR,
    NOTE,
    OTHER_SURVEY,
    SCHEME,
    STATISTIC,
    STEP,
    T_TEST,
    TOO_FEW,
    VARIABLE,
    WALD_TEST,
    count,
    flag,
    number,
    text,
)
from nrbias_cli.results.table import About, Among, Column, Kind, Schema, Support
from nrbias_cli.results.verdicts import VERDICTS

_OF_TESTS = Support(About.VARIABLE, Among.RESPONDENTS | Among.SAMPLE | Among.LOST | Among.ADDED)

_OF_THE_TEST = (
    count("n", "The full sample's rows that have a value."),
    count("n_respondents", "Those of them that have a weight under the scheme."),
    count("n_missing", "The full sample's rows that have none. Both estimates leave them out."),
    number("reference", "The full sample's estimate."),
    ESTIMATE,
    number("bias", "estimate - reference."),
    number("relative_bias", "bias / reference."),
    *T_TEST[:4],
    number("p_adjusted", "p_guarded after `test.correction`, within a scheme and statistic."),
    *T_TEST[4:],
    flag(
        "flagged",
        "Whether p_adjusted is below alpha, as p_rest is once corrected, and `test.flag` holds.",
    ),
    number("reference_se", "The standard error of the reference."),
    number("estimate_se", "The standard error of the estimate."),
    text("verdict", "`biased`, `small`, `inconclusive`, `fixed` or `untested`."),
    number(
        "p_guarded",
        "The p that holds with small counts. It decides. For a share it may be below p_value.",
    ),
    number("standardized_bias", "The bias in standard deviations of the variable."),
    number("tolerance", "`test.tolerance` in the estimate's units."),
    number(
        "bias_bound",
        "The largest bias not ruled out. The verdict `small` needs it within the tolerance.",
    ),
    number(
        "totals_gap",
        "The bias that outside totals would give with full response. Blank without them.",
    ),
    number(
        "p_rest",
        "The guarded p-value of bias - totals_gap, where p_value or p_guarded is below alpha.",
    ),
    flag("withheld", "Whether the t test alone would have flagged it, and the guard did not."),
    MIRROR,
    TOO_FEW,
)
_OF_THE_GUARD = (
    number("null_se", "The standard error that the bias would have if the weighting left none."),
    number("guarded_low", "The lower end of an interval that holds with small counts too."),
    number("guarded_high", "Its upper end."),
)
BIAS_FIGURES = (*_OF_THE_TEST, *_OF_THE_GUARD)
_SECOND_ORDER = Column(
    "variance_second_order",
    Kind.NUMBER,
    "The second-order term of the bias's variance. Only with `variance.second_order`.",
    optional=True,
)
_JUDGED_AT = Column(
    "judged_at_step",
    Kind.COUNT,
    "The step in `bias_by_step` whose verdict, guarded p-values and bound this row has. Only for a "
    "scheme with a known factor, such as `multiply`. Step 0 is the scheme fitted without it.",
    optional=True,
)

BIAS = Schema(
    "bias",
    "The respondents' estimates against the full sample's, with a test of each difference.",
    (SCHEME, *ESTIMATE_KEYS),
    (*_OF_THE_TEST, NOTE, _SECOND_ORDER, LABEL, OTHER_SURVEY, _JUDGED_AT, *_OF_THE_GUARD),
    _OF_TESTS,
)
JOINT = Schema(
    "joint",
    f"Joint tests of the biases of each variable, and of all together as `{ALL_VARIABLES}`.",
    (SCHEME, VARIABLE, BY, DOMAIN, STATISTIC),
    (
        *WALD_TEST,
        number(
            "p_guarded", "Simes's combination of the rows' p_guarded. It holds with small counts."
        ),
        NOTE,
        LABEL,
    ),
    _OF_TESTS,
)
SUMMARY = Schema(
    "summary",
    "How much bias each scheme leaves. Sizes are summed up over the estimates that every scheme "
    "has.",
    (SCHEME, STATISTIC),
    (
        count(
            "estimates", "The estimates in `bias`. Here and below, two mirrored rows count as one."
        ),
        count("tested", "Those that are biased, small or inconclusive."),
        count("significant", "Those whose p_adjusted is below alpha."),
        count("flagged", "Those that are flagged."),
        number(
            "mean_abs_relative_bias", "The mean of the absolute relative biases, over all rows."
        ),
        number("median_abs_relative_bias", "Their median."),
        number("max_abs_relative_bias", "The largest of them."),
        number("share_significant", "significant / tested."),
        number("share_flagged", "flagged / tested."),
        number("design_effect", "Kish's effect of the scheme's unequal weights."),
        number(
            "mean_abs_standardized_bias",
            "The mean of the absolute standardized biases. It ranks the schemes.",
        ),
        number("max_abs_standardized_bias", "The largest of them."),
        *(count(verdict, f"The estimates whose verdict is `{verdict}`.") for verdict in VERDICTS),
    ),
    Support(About.BIAS),
)
BIAS_BY_STEP = Schema(
    "bias_by_step",
    "The bias test after each step of each scheme. Step 0, if there is one, is the scheme fitted "
    "without its known factors.",
    (SCHEME, STEP, METHOD, *ESTIMATE_KEYS),
    (*_OF_THE_TEST, NOTE, LABEL, OTHER_SURVEY, *_OF_THE_GUARD),
    _OF_TESTS._replace(among=_OF_TESTS.among | Among.LOST_ON_THE_WAY),
)
HOLD_OUT = Schema(
    "hold_out",
    "The bias test of each weighting variable, under its scheme fitted without it.",
    (SCHEME, *ESTIMATE_KEYS),
    (*_OF_THE_TEST, NOTE, LABEL, OTHER_SURVEY, *_OF_THE_GUARD),
    _OF_TESTS,
)
