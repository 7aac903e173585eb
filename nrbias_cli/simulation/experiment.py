"""What a study is, and how its draws are shared out."""

from __future__ import annotations

import math
import traceback
from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import closing
from functools import partial
from typing import Any, ClassVar, NamedTuple

import numpy as np

from nrbias_cli.batch.cluster import run_on_cluster
from nrbias_cli.batch.local import Lost, run_locally
from nrbias_cli.common.arrays import Floats, blocks
from nrbias_cli.common.errors import OUT_OF_MEMORY, NrbiasError, Problem, WorkersKilled
from nrbias_cli.common.parallel import Notice, Progress, no_notice
from nrbias_cli.report.document import Section
from nrbias_cli.results.table import Row

ALPHA = 0.05
"""The level of the tests in the built-in studies."""
_ATTEMPTS = 3
"""How many workers may die on the same draws, before it is taken that another would too."""


class Experiment(ABC):
    """A Monte Carlo study. A draw depends only on the seed, its design and its number."""

    title: str
    draws: int
    """The number of draws, unless the user gives one."""
    seed = 1
    chunk: ClassVar[int] = 125
    """The draws that a worker takes at once: enough to repay building their population."""
    designs: Sequence[Any]
    """The study's designs. Each may give several settings, which then share their samples."""
    inputs: Sequence[dict[str, str]] = ()

    @abstractmethod
    def draw(self, design: int, draws: range, seed: int) -> Floats:
        """One line for each draw, with NaN where its weighting failed."""

    @abstractmethod
    def summarize(self, design: int, results: Floats, seed: int) -> list[Row]: ...

    @abstractmethod
    def findings(self, rows: list[Row]) -> list[str]: ...

    @abstractmethod
    def sections(self, rows: list[Row]) -> list[Section]: ...


class _Bug(NamedTuple):
    trace: str


def _work(
    experiment: Experiment, seed: int, item: tuple[int, range]
) -> Floats | list[Problem] | _Bug:
    """Compute a block of draws. Faults are returned, so that none is taken for a lost worker."""
    try:
        return experiment.draw(*item, seed)
    except NrbiasError as error:
        return error.problems
    except MemoryError:
        return [OUT_OF_MEMORY]
    except Exception:
        return _Bug(traceback.format_exc())


def _drawn(result: Floats | list[Problem] | _Bug | Lost, draws: range) -> Floats:
    if isinstance(result, Lost):
        raise WorkersKilled(
            f"the block of draws {draws.start + 1:,} to {draws.stop:,} could not be finished: "
            f"{result.reason}.",
            "If memory ran out, run fewer workers on each machine.",
        )
    if isinstance(result, _Bug):
        raise RuntimeError(f"a worker met this error:\n{result.trace}")
    if isinstance(result, list):
        raise NrbiasError.of(result)
    return result


def run_experiment(
    experiment: Experiment,
    draws: int,
    seed: int,
    jobs: int,
    scheduler: str | None,
    progress: Progress,
    notice: Notice = no_notice,
) -> list[Row]:
    pieces = blocks(draws, experiment.chunk)
    items = [(design, piece) for design in range(len(experiment.designs)) for piece in pieces]
    work, results = partial(_work, experiment, seed), dict[int, Floats]()
    with closing(
        run_on_cluster(work, items, scheduler, notice)
        if scheduler
        else run_locally(work, items, jobs, _ATTEMPTS)
    ) as finished:
        for index, result in finished:
            results[index] = _drawn(result, items[index][1])
            progress("Draws", len(results) * draws // len(pieces), len(experiment.designs) * draws)
    rows = []
    for design in range(len(experiment.designs)):
        drawn = np.concatenate([results.pop(design * len(pieces) + i) for i in range(len(pieces))])
        rows += experiment.summarize(design, drawn, seed)
    return rows


def mean_with_error(name: str, values: Floats) -> Row:
    """The mean over the draws that have a value, and its Monte Carlo standard error."""
    values = values[~np.isnan(values)]
    if len(values) < 2:
        return {name: math.nan, f"{name}_mc_se": math.nan}
    return {
        name: float(values.mean()),
        f"{name}_mc_se": float(values.std(ddof=1) / math.sqrt(len(values))),
    }


def accuracy(errors: Floats) -> Row:
    """The bias and root mean squared error of estimates that miss the truth by `errors`."""
    square, square_se = mean_with_error("", errors**2).values()
    rmse = math.sqrt(square)
    return mean_with_error("bias", errors) | {
        "rmse": rmse,
        "rmse_mc_se": square_se / (2 * rmse) if rmse else 0.0,
    }


def share_below(name: str, values: Floats, limit: Floats | float) -> Row:
    return mean_with_error(name, np.where(np.isnan(values + limit), np.nan, values < limit))


def draw_counts(values: Floats) -> Row:
    return {"draws": len(values), "failed_draws": int(np.isnan(values).sum())}


def variance_ratio(name: str, variances: Floats, estimates: Floats) -> Row:
    """The mean of the estimated variances over the Monte Carlo variance."""
    kept = ~np.isnan(variances + estimates)
    if kept.sum() < 2 or not np.ptp(estimates[kept]):
        return mean_with_error(name, np.empty(0))
    squares = (estimates[kept] - estimates[kept].mean()) ** 2 * kept.sum() / (kept.sum() - 1)
    ratio = variances[kept].mean() / squares.mean()
    return mean_with_error(name, ratio + (variances[kept] - ratio * squares) / squares.mean())
