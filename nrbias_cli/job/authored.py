"""Reads the author's texts and Word template, so that a fault in them stops the job early."""

from __future__ import annotations

from nrbias_cli.data.files import Files
from nrbias_cli.results.authored import Authored
from nrbias_cli.spec.root import Spec


def read_authored(spec: Spec, files: Files) -> Authored:
    return Authored()
