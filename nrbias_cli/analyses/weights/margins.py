"""Each step's targets beside what the scheme's final weights give."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from nrbias_cli.analyses.study import Analysis, NumberedStep
from nrbias_cli.common.arrays import Floats, Groups, Mask, divide
from nrbias_cli.common.messages import Message, Number, Value
from nrbias_cli.common.words import figure, quoted
from nrbias_cli.results.schemas.weighting import MARGINS
from nrbias_cli.results.table import Table, TableBuilder
from nrbias_cli.spec.root import Spec
from nrbias_cli.spec.steps import Role
from nrbias_cli.weighting.controls.matching import ROUNDING
from nrbias_cli.weighting.description import Controls
from nrbias_cli.weighting.step import FittedStep

_NOISE = 1e-9
"""A relative miss that is reported as none."""


class Margins(Analysis):
    @staticmethod
    def wanted(spec: Spec) -> object:
        return True

    def run(self) -> list[Table]:
        table = TableBuilder(MARGINS)
        for numbered in self.study.numbered_steps():
            if (controls := numbered.step.description.controls) and any(controls.terms):
                final = controls.totals(numbered.chain.full.weights[-1][0])
                table.add(
                    scheme=numbered.scheme,
                    step=numbered.number,
                    term=list(controls.terms),
                    level=list(controls.levels),
                    target=controls.targets,
                    final=final,
                    relative_miss=_misses(controls, final),
                    target_share=_shares(controls, controls.targets),
                    final_share=_shares(controls, final),
                    source=np.where(
                        controls.are_given,
                        "totals",
                        "reference" if self.spec.reference else "sample",
                    ),
                    note=controls.notes,
                )
                self._warn_if_broken(numbered, controls, final)
        return [table.table()]

    def _warn_if_broken(self, numbered: NumberedStep, controls: Controls, final: Floats) -> None:
        chain, after = numbered.chain, numbered.position + 1
        later = chain.steps[after:]
        misses = [
            np.abs(_misses(controls, controls.totals(w[0]))) for w in chain.full.weights[after:]
        ]
        broken = (
            (misses[0] <= 2 * ROUNDING)
            & (misses[-1] > 2 * ROUNDING)
            & _still_meant(controls, later)
        )
        if not broken.any():
            return
        shares = _shares(controls, controls.targets), _shares(controls, final)
        gaps = np.nan_to_num(np.abs(shares[1] - shares[0])) * broken
        by_share = gaps.max() > ROUNDING
        worst = int(np.argmax(gaps if by_share else misses[-1] * broken))
        if by_share:
            target, reached = (f"{share[worst]:.1%}" for share in shares)
        else:
            target, reached = figure(controls.targets[worst], 5), figure(final[worst], 5)
        # A note says how the sample has changed a target that was given.
        is_as_given = controls.are_given[worst] and not controls.notes[worst]
        context = numbered.step.context
        breaker = next(
            s for s, miss in zip(later, misses[1:], strict=True) if miss[worst] > 2 * ROUNDING
        )
        term, level = controls.terms[worst], controls.levels[worst]
        remedy = "To meet them, end with a step that has these targets."
        if breaker.role is Role.BOUNDS:
            remedy = "To keep both, give a last `rake` or `calibrate` the bounds under its `trim`."
        message = Message(
            f"the later step `{breaker.context.spec.method}` moves ",
            Message(f"{term} = ", Value(level, term)) if level else quoted(term),
            " to ",
            Number(reached),
            ", against its target of ",
            context.given_figure(target) if is_as_given else Number(target),
            f". The final weights miss {broken.sum():,} of this step's {len(broken):,} targets: "
            f"see the table margins. {remedy}",
        )
        self.warnings.add(message, context.key)


def _misses(controls: Controls, totals: Floats) -> Floats:
    """Each total's miss relative to its target, or NaN where the target is 0."""
    misses = divide(totals - controls.targets, np.abs(controls.targets), np.nan)
    return np.where(np.abs(misses) < _NOISE, 0.0, misses)


def _shares(controls: Controls, totals: Floats) -> Floats:
    """Each total as a share of its term's, or NaN for the total of an amount."""
    names, codes = np.unique(controls.terms, return_inverse=True)
    terms = Groups(codes, len(names))
    shares = divide(totals, terms.spread(terms.sum(totals)), np.nan)
    return np.where(controls.are_counts, shares, np.nan)


def _still_meant(controls: Controls, later: Sequence[FittedStep]) -> Mask:
    """The targets that the final weights are still meant to meet.

    A later step may set a term new targets, or leave the sample's totals behind on purpose.
    """
    later_controls = filter(None, (step.description.controls for step in later))
    renewed = {term for renewing in later_controls for term in renewing.terms}
    moves_on = any(
        step.description.targets == "outside" or step.role is Role.KNOWN_FACTOR for step in later
    )
    return ~np.isin(controls.terms, list(renewed)) & (controls.are_given | (not moves_on))
