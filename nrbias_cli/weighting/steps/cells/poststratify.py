"""Poststratification: Lohr et al., equation (2.2).

The respondents of cell c get the factor M_c over the sum of their weights. M_c is the cell's given
total, or else the reference's.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from nrbias_cli.common.arrays import Groups
from nrbias_cli.fitting.terms import expand
from nrbias_cli.spec import steps
from nrbias_cli.spec.fields import columns_in, crossing_of
from nrbias_cli.weighting.controls.estimated import given_by
from nrbias_cli.weighting.controls.matching import ControlTotals
from nrbias_cli.weighting.description import Controls, StepDescription
from nrbias_cli.weighting.step import FittedStep, FittingSample, StepContext, StepInput
from nrbias_cli.weighting.steps.cells.merging import CellAdjustment
from nrbias_cli.weighting.steps.cells.ratio import CellRatio


class Poststratify(CellAdjustment):
    def __init__(
        self, spec: steps.Poststratify | steps.WeightingClass, context: StepContext
    ) -> None:
        names = columns_in(spec.cells)
        self.terms = terms = crossing_of(spec.cells)
        self.given = given = ControlTotals(context, terms)
        # Given totals need the cells of respondents only; the second-order term needs everyone's.
        if given.covering and not context.survey.spec.variance.second_order:
            sample = FittingSample("weights", given.rows_with_totals(names))
        else:
            sample = given.fitting_sample(names)
            given.warn_of_stage(sample, terms)
        if given.are_all_the_samples:
            sample = sample.without(context.held_without(names))
        context.require(names, sample.members)
        term = expand(context.patterns.data, terms[0] if terms else None, sample.members)
        cells, matched = term.cells, given.match([term]).get(term.name)
        labels, levels = [cells.label(cell) for cell in range(cells.size)], cells.levels.tolist()
        if matched is None:
            ratio = CellRatio(context, cells.groups, cells.describe, sample, None, given.size)
        else:
            described = [*map(cells.describe, range(cells.size)), *matched.absent]
            totals = np.append(matched.totals, list(matched.absent.values()))
            groups = Groups(cells.groups.codes, len(described))
            ratio = CellRatio(context, groups, described.__getitem__, sample, totals)
            places = [matched.places[name] for name in matched.absent]
            labels += [":".join(place.texts) for place in places]
            if all(None not in place.levels for place in places):
                levels += [place.levels for place in places]
        in_spec = isinstance(context.spec.outside.totals, dict) and matched and not given.borrowed
        ratio = replace(
            ratio, labels=[[label] for label in labels], totals_are_in_spec=bool(in_spec)
        )
        if estimated := given.estimated:
            ratio = replace(
                ratio,
                outside=lambda on_cells, on_size: estimated.pull_back(
                    on_size, {term.name: on_cells}
                ),
            )
        super().__init__(spec, context, ratio, levels)

    def fit(self, full_sample: StepInput) -> FittedStep:
        ratio, cells, figures = self.settled(full_sample)
        given, targets, count = self.given, ratio.targets(full_sample)[0], ratio.cells.size
        are_given = ratio.totals is not None and not given.borrowed
        whose = "the reference survey's" if given.reference else "the sample's"
        whose = given_by(self.context) if are_given else whose
        controls = Controls(
            [":".join(self.terms)] * count,
            [" + ".join(labels) for labels in ratio.labels],
            np.ones(count, bool),
            np.full(count, are_given),
            targets,
            lambda weights: ratio.cells.sum(weights * ratio.has_cell),
            float(targets.sum()),
            np.full(count, ""),
        )
        description = StepDescription(
            f"poststratification to {whose} totals within {cells}",
            self.terms,
            targets="outside" if given.are_outside else "sample",
            controls=controls,
            other_surveys=given.other_surveys,
            figures=figures,
        )
        return ratio.fit(full_sample, description)
