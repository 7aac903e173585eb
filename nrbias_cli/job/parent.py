"""Loads the spec of the level above, which `design.parent` names."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from nrbias_cli.common.errors import NrbiasError, at
from nrbias_cli.common.words import quoted, suggestion
from nrbias_cli.design.sample.parent import KEY
from nrbias_cli.results.results import main_scheme
from nrbias_cli.spec.design import Parent
from nrbias_cli.spec.load import Job, load_job
from nrbias_cli.spec.root import Output, Spec


def load_parent(job: Job, parent: Parent, below: Sequence[Path]) -> Job:
    """The job of the level above. `below` holds the specs of this level and of those under it.

    The levels share their replicates, so a `variance` that the lower one gives serves both.
    The tables above are written with those below, so the larger `output.min_count` holds for them.
    """
    path = job.folder / os.path.expanduser(parent.spec)
    with at((*KEY, "spec")):
        if not os.path.isfile(path):
            hint = "Give its path, relative to this spec."
            raise NrbiasError(f"there is no spec {quoted(parent.spec)}.", hint)
        if path.resolve() in below:
            names = [spec.name for spec in below[below.index(path.resolve()) :]]
            raise NrbiasError(
                f"the parents form a cycle: {' -> '.join([*names, path.name])}.",
                "Remove design.parent from the top level's spec, which names the strata and PSUs.",
            )
        above = load_job(path)
    least = max(job.spec.output.min_count or 0, above.spec.output.min_count or 0)
    changes: dict[str, object] = {"output": Output.model_construct(min_count=least or None)}
    if job.spec.given("variance"):
        changes["variance"] = job.spec.variance
    return replace(above, spec=above.spec.model_copy(update=changes))


def chosen_scheme(parent: Parent, spec: Spec) -> str:
    """The scheme of the parent's `spec` whose weights the level below starts from."""
    if parent.scheme is not None and parent.scheme not in spec.all_schemes:
        hint = suggestion(parent.scheme, spec.all_schemes, "schemes")
        message = f"{parent.spec} has no scheme {quoted(parent.scheme)}."
        raise NrbiasError(message, hint, (*KEY, "scheme"))
    return parent.scheme or main_scheme(spec)
