"""The table of the test against a follow-up of nonrespondents."""

from __future__ import annotations

from nrbias_cli.results.columns import ESTIMATE_KEYS, LABEL, NOTE, OTHER_SURVEY, SCHEME, count
from nrbias_cli.results.schemas.bias import BIAS, BIAS_FIGURES
from nrbias_cli.results.table import Among, Schema

NOBODY_ANSWERED = "no nonrespondent here gave a value in the follow-up"

FOLLOW_UP = Schema(
    "follow_up",
    "The bias test of the follow-up's variables. Here the full sample is the respondents and those "
    "who answered the follow-up, who stand for all nonrespondents.",
    (SCHEME, *ESTIMATE_KEYS),
    (
        *BIAS_FIGURES,
        count("n_follow_up", "The nonrespondents who gave a value in the follow-up."),
        NOTE,
        LABEL,
        OTHER_SURVEY,
    ),
    BIAS.support._replace(among=BIAS.support.among | Among.FOLLOWED_UP),
)
TABLES = (FOLLOW_UP,)
