"""The works behind the methods that a job used."""

from __future__ import annotations

from nrbias_cli.results.results import Results
from nrbias_cli.spec.analyses import quantile_level


def references(results: Results) -> list[str]:
    """The works of every level, in the order of the alphabet."""
    return sorted(
        {work for level in results.levels for work, used in _works(level).items() if used}
    )


def _works(results: Results) -> dict[str, object]:
    """Each work, with whether this level used it."""
    spec, tables = results.spec, results.tables.keys()
    has_tests = tables & {"bias", "hold_out", "item_bias", "follow_up", "outcome_bias"}
    return {
        "AAPOR, the American Association for Public Opinion Research (2016). Standard Definitions: "
        "Final Dispositions of Case Codes and Outcome Rates for Surveys, 9th edition.": (
            "response_rates" in tables
        ),
        "Andridge, R. R. and Little, R. J. A. (2011). Proxy pattern-mixture analysis for survey "
        "nonresponse. Journal of Official Statistics, 27(2), 153-180.": "pattern_mixture" in tables,
        "Andridge, R. R. and Little, R. J. A. (2020). Proxy pattern-mixture analysis for a binary "
        "variable subject to nonresponse. Journal of Official Statistics, 36, 703-728.": (
            "pattern_mixture" in tables
        ),
        "Benjamini, Y. and Hochberg, Y. (1995). Controlling the false discovery rate: a practical "
        "and powerful approach to multiple testing. Journal of the Royal Statistical Society, "
        "Series B, 57(1), 289-300.": has_tests and spec.test.correction == "bh",
        "Brewer, K. R. W. (2002). Combined Survey Sampling Inference: Weighing Basu's Elephants. "
        "London: Arnold.": results.variance.has_unequal_probabilities,
        "Hansen, M. H. and Hurwitz, W. N. (1946). The problem of non-response in sample surveys. "
        "Journal of the American Statistical Association, 41(236), 517-529.": (
            "follow_up" in tables or results.sample.has_second_phase
        ),
        "Holm, S. (1979). A simple sequentially rejective multiple test procedure. Scandinavian "
        "Journal of Statistics, 6(2), 65-70.": has_tests and spec.test.correction == "holm",
        "Kish, L. (1965). Survey Sampling. New York: Wiley.": "weights_summary" in tables,
        "Kott, P. S. (n.d.). The role of weights in regression modeling and imputation (including "
        "when there is nonignorable nonresponse). Rockville, MD: RTI International.": (
            tables & {"coefficients", "imputations"}
        ),
        "Lohr, S. L., Riddles, M. K. and Morganstein, D. (2016). Tests for evaluating nonresponse "
        "bias in surveys. Survey Methodology, 42(2), 195-218.": has_tests,
        "NCES, the National Center for Education Statistics (2012). NCES Statistical Standards.": (
            "item_rates" in tables
        ),
        "Pfeffermann, D. and Sverchkov, M. (1999). Parametric and semiparametric estimation of "
        "regression models fitted to survey data. Sankhyā, Series B, 61, 166-186.": (
            "coefficients" in tables
        ),
        "Rao, J. N. K. and Scott, A. J. (1984). On chi-squared tests for multiway contingency "
        "tables with cell proportions estimated from survey data. Annals of Statistics, 12(1), "
        "46-60.": tables & {"independence", "benchmark_fit"},
        "Rubin, D. B. (1987). Multiple Imputation for Nonresponse in Surveys. New York: Wiley.": (
            spec.plausible_values
        ),
        "Satterthwaite, F. E. (1946). An approximate distribution of estimates of variance "
        "components. Biometrics Bulletin, 2(6), 110-114.": (
            "coefficients" in tables or any(other.description for other in results.other_surveys)
        ),
        "Schouten, B., Cobben, F. and Bethlehem, J. (2009). Indicators for the representativeness "
        "of survey response. Survey Methodology, 35(1), 101-113.": "representativity" in tables,
        "Woodruff, R. S. (1952). Confidence intervals for medians and other position measures. "
        "Journal of the American Statistical Association, 47(260), 635-646.": (
            any(map(quantile_level, spec.test.statistic))
        ),
    }
