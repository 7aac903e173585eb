"""Whether the bias, and the response, differ between the groups of `test.compare`."""

from __future__ import annotations

from collections.abc import Iterator

from nrbias_cli.common.words import capitalized
from nrbias_cli.report.content.differences import METHOD, Compared
from nrbias_cli.report.content.wording import as_tested, under_scheme
from nrbias_cli.report.document import Block
from nrbias_cli.results.results import Results

PURPOSE = (
    "Each group, such as an experiment's arm or a year, is compared with the first. A group that "
    "responds more need not have less bias, so both are tested."
)


def _compared(results: Results) -> Compared:
    return Compared(results.tables, results.spec.test, results.labels, results.zero_one_variables)


def findings(results: Results) -> Iterator[str]:
    compared = _compared(results)
    yield from compared.bias_findings(results.main_scheme, capitalized(as_tested(results)))
    yield from compared.response_findings()


def blocks(results: Results) -> Iterator[Block]:
    compared = _compared(results)
    yield compared.bias_table(results.main_scheme, as_tested(results))
    yield from compared.response_tables()


def technical(results: Results) -> Iterator[Block]:
    for scheme in results.schemes:
        if scheme != results.main_scheme:
            yield _compared(results).bias_table(scheme, under_scheme(results, scheme))


def methods(results: Results) -> Iterator[str]:
    if "bias_differences" in results.tables:
        yield f"{METHOD} The variances allow for the groups' covariance."
