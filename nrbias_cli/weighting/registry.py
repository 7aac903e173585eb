"""Each `method` of a spec, and the class that carries it out."""

from __future__ import annotations

from nrbias_cli.weighting.step import Step
from nrbias_cli.weighting.steps.calibration.calibrate import Calibrate, Rake
from nrbias_cli.weighting.steps.cells.poststratify import Poststratify
from nrbias_cli.weighting.steps.cells.tree import Tree
from nrbias_cli.weighting.steps.cells.weighting_class import WeightingClass
from nrbias_cli.weighting.steps.multiply import Multiply
from nrbias_cli.weighting.steps.propensity.propensity import Propensity
from nrbias_cli.weighting.steps.substitution import Substitution
from nrbias_cli.weighting.steps.supplied import Supplied
from nrbias_cli.weighting.steps.to_reference import (
    ClassesToReference,
    PseudoPropensity,
    TreeToReference,
)
from nrbias_cli.weighting.steps.trim import Trim

STEPS: dict[str, type[Step]] = {
    "weighting_class": WeightingClass,
    "tree": Tree,
    "poststratify": Poststratify,
    "propensity": Propensity,
    "rake": Rake,
    "calibrate": Calibrate,
    "trim": Trim,
    "multiply": Multiply,
    "supplied": Supplied,
    "substitution": Substitution,
}
AGAINST_REFERENCE: dict[type[Step], type[Step]] = {
    WeightingClass: ClassesToReference,
    Propensity: PseudoPropensity,
    Tree: TreeToReference,
}
"""The steps that need nonrespondents, and what takes their place against a reference survey."""
