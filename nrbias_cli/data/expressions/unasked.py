"""Where an expression is missing because a question in it was not asked."""

from __future__ import annotations

import numpy as np

from nrbias_cli.common.arrays import Mask
from nrbias_cli.common.errors import Warnings
from nrbias_cli.data.columns.dataset import Dataset
from nrbias_cli.data.expressions.evaluation import evaluate, evaluate_truth
from nrbias_cli.spec.expression import Node


def not_asked_in(node: Node, data: Dataset) -> Mask:
    """The rows where an expression would be missing even if every question put had been answered.

    One part that was not asked is enough for a sum or a comparison. `coalesce` and `or` can do with
    any one part, so each of their missing parts must be one that was not asked.
    """
    if node.kind == "column":
        return data.not_asked(node.text)
    if not any(name in data.unasked for name in node.columns()):
        return np.zeros(len(data), bool)
    parts = [not_asked_in(part, data) for part in node.parts]
    if node.text == "if_else":
        test = evaluate_truth(node.parts[0], data, Warnings())
        rows = np.select([test == 1, test == 0], parts[1:], parts[0])
    elif node.text == "coalesce" or node.kind == "or":
        missing = [_missing(part, data) for part in node.parts]
        rows = np.all(np.equal(parts, missing), axis=0)
    else:
        rows = np.any(parts, axis=0)
    return rows & _missing(node, data)


def _missing(node: Node, data: Dataset) -> Mask:
    if node.kind == "column":
        return data.missing(node.text)
    return evaluate("", node, data, Warnings()).missing
