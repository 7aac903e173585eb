"""A user's study: their population, sampling design, response model and weighting schemes."""

from __future__ import annotations

import itertools
import pickle
import platform
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from nrbias_cli.batch.remote import INSTALL_HINT, lacking
from nrbias_cli.common.arrays import Floats, divide
from nrbias_cli.common.errors import Key, NrbiasError, Warnings, at
from nrbias_cli.common.labels import Labels
from nrbias_cli.common.messages import Message, Privacy
from nrbias_cli.common.words import counted, figure, percent
from nrbias_cli.data.columns.column import Column
from nrbias_cli.data.files import Files
from nrbias_cli.data.sample import load_sample
from nrbias_cli.design.sample.building import build_survey
from nrbias_cli.fitting.links import EXPIT
from nrbias_cli.inference.estimands.measures import Measures
from nrbias_cli.inference.estimands.statistics import statistics_named
from nrbias_cli.inference.variance.sources import VarianceMethod
from nrbias_cli.report.content.rows import described
from nrbias_cli.report.content.wording import row_label, subject
from nrbias_cli.report.document import Figure, IntervalPlot, Intervals, Section, section
from nrbias_cli.results.table import Row
from nrbias_cli.simulation import samples
from nrbias_cli.simulation.experiment import (
    Experiment,
    accuracy,
    draw_counts,
    mean_with_error,
    share_below,
)
from nrbias_cli.simulation.frame import Frame
from nrbias_cli.spec.analyses import Test
from nrbias_cli.spec.design import Design
from nrbias_cli.spec.document import read_document
from nrbias_cli.spec.load import Job
from nrbias_cli.spec.root import Spec
from nrbias_cli.spec.simulation import Simulation
from nrbias_cli.spec.validation import validate
from nrbias_cli.weighting.chain import fit_chain

_PROPENSITY = "(response)"
_KEYS: dict[Key, str] = {
    ("data",): "population",
    ("design",): "sampling",
    ("derive", _PROPENSITY): "response",
}
_SHARED = ("categorical", "numeric", "sample_adjustment", "adjustment", "schemes", "variance")
_TRIAL_DRAWS = 5
"""The draws that are tried first. A scheme that fails in them all is at fault, not unlucky."""
_MOST_SENTENCES = 12
"""The most findings to give. More would not fit a screen."""


class OwnStudy(Experiment):
    """A study that a user's file describes, in which each sample is tested twice.

    The study's response shows the test's power. Response completely at random, at the same rate,
    shows its size.
    """

    designs = (None,)
    chunk = 50

    def __init__(self, path: Path, origin: _Origin | None = None) -> None:
        """Read the study. A worker gets the client's `origin`, and must arrive at the same."""
        self.path = origin.path if origin else path.resolve()
        document = pickle.loads(origin.document) if origin else read_document(path)
        study = validate(Simulation, document)
        self.title, self.draws, self.seed = study.title or path.stem, study.draws, study.seed
        shared = {name: getattr(study, name) for name in _SHARED}
        test = Test.model_construct(**dict(study.test))
        mechanism = study.response.probability or study.response.logit
        assert mechanism
        reading = Spec.model_construct(
            data=study.population,
            derive={**study.derive, _PROPENSITY: mechanism},
            design=Design.model_construct(strata=study.sampling.strata, psu=study.sampling.psu),
            test=test,
            **shared,
        )
        self.job = Job(path.stem, reading, self.path.parent, document)
        self.warnings = Warnings(document.warnings)
        with self.job.located(), _keys_of_study():
            files = Files(self.job.folder, self.warnings)
            with files.unchanged():
                bound, self.population = load_sample(reading, files)
            digests = tuple(files.digests.items())
            self.origin = _Origin(self.path, pickle.dumps(document), digests)
            if origin:
                origin.require_same(dict(digests))
            self.inputs = [{"path": str(p), "sha256": digest} for p, digest in digests]
            self.measures = Measures(self.population.data, test.variables, ("test", "variables"))
            self.propensities = self._propensities(study.response.logit is not None)
            with at(("sampling",)):
                self.frame = Frame(study.sampling, self.population.data)
            drawn = samples.make_spec(
                design={n: f"({n})" for n in ("weight", "strata", "psu")}, response="(responded)"
            )
            self.spec = drawn.model_copy(
                update={key: getattr(bound, key) for key in ("test", *shared)}
            )
            if not origin:
                self._try()

    def __reduce__(self) -> tuple[object, ...]:
        """A worker that was not forked reads the population itself, once."""
        return _Origin, (self.origin.path, self.origin.document, self.origin.digests)

    def _propensities(self, is_logit: bool) -> Floats:
        data = self.population.data
        with at(("response",)):
            data.require([_PROPENSITY], None, "Every unit needs a propensity.")
            values = data.numbers(_PROPENSITY)
            with np.errstate(over="ignore"):
                values = EXPIT.value(values.copy()) if is_logit else values
            if (wrong := (values < 0) | (values > 1)).any():
                message = Message("it is not between 0 and 1 in ", data.describe(wrong), ".")
                raise NrbiasError(message, "Use `logit`.")
        return values

    def _try(self) -> None:
        errors: dict[str, list[NrbiasError]] = {name: [] for name in self.spec.all_schemes}
        for draw in range(_TRIAL_DRAWS):
            self._one(np.random.default_rng([0, draw]), errors)
        for of_scheme in errors.values():
            if len(of_scheme) == 2 * _TRIAL_DRAWS:
                raise of_scheme[0]

    def _one(
        self, rng: np.random.Generator, errors: dict[str, list[NrbiasError]] | None = None
    ) -> Floats:
        """One draw's results, of shape (mechanisms, schemes, statistics, figures, measures)."""
        rows, columns = self.frame.draw(rng)
        schemes, chance = self.spec.all_schemes, rng.random(len(rows))
        figures = np.full(
            (2, len(schemes), len(self.spec.test.statistic), samples.FIGURES, self.measures.count),
            np.nan,
        )
        data, measures = self.population.data.restrict(rows), self.measures.take(rows)
        for results, p in zip(
            figures, (self.propensities[rows], self.propensities.mean()), strict=True
        ):
            added = {
                f"({n})": Column(n, v.astype(float))
                for n, v in {**columns, "responded": chance < p}.items()
            }
            sample = replace(self.population, data=replace(data, columns=data.columns | added))
            test = None
            for index, (name, steps) in enumerate(schemes.items()):
                try:
                    if test is None:
                        survey = build_survey(self.spec, sample, Warnings())
                        test = samples.SampleTest(
                            VarianceMethod.from_spec(survey, Warnings()),
                            fit_chain(survey, []),
                            measures,
                        )
                    results[index] = test(fit_chain(survey, steps))
                except NrbiasError as error:
                    if errors is not None:
                        errors[name].append(error)
        return figures

    def draw(self, design: int, draws: range, seed: int) -> Floats:
        return np.array([self._one(np.random.default_rng([seed, 1, draw])) for draw in draws])

    def summarize(self, design: int, results: Floats, seed: int) -> list[Row]:
        measures, test, rows = self.measures, self.spec.test, []
        sums = measures.sums(np.ones(measures.matrix.height))
        settings = itertools.product(
            enumerate(self.spec.all_schemes),
            enumerate(statistics_named(test.statistic)),
            range(measures.count),
        )
        for (i, scheme), (j, statistic), k in settings:
            truth = float(np.nan_to_num(statistic.value(*sums)[k]))
            actual, null = results[:, 0, i, j, :, k].T, results[:, 1, i, j, :, k].T
            errors, bias = actual[samples.ESTIMATE] - truth, actual[samples.BIAS]
            expected = mean_with_error("", bias)[""]
            rows.append(
                {
                    "scheme": scheme,
                    "variable": measures.variables[k],
                    "level": measures.levels[k],
                    "statistic": statistic.name,
                    "truth": truth,
                }
                | accuracy(errors)
                | share_below("size", null[samples.P_VALUE], test.alpha)
                | share_below("power", actual[samples.P_VALUE], test.alpha)
                | share_below("size_guarded", null[samples.P_GUARDED], test.alpha)
                | share_below("power_guarded", actual[samples.P_GUARDED], test.alpha)
                | share_below(
                    "bias_coverage",
                    np.abs(bias - expected),
                    np.where(actual[samples.SE] > 0, actual[samples.MARGIN], np.nan),
                )
                | share_below(
                    "estimate_coverage",
                    np.abs(errors),
                    actual[samples.ESTIMATE_MARGIN] + 1e-9 * abs(truth),
                )
                | draw_counts(errors)
            )
        return rows

    def _described(self, row: Row) -> Row:
        return described(dict(row), Labels(self.spec.labels))

    def findings(self, rows: list[Row]) -> list[str]:
        last = [
            row
            for row in rows
            if row["scheme"] == rows[-1]["scheme"] and not np.isnan(row["power"])
        ]
        sentences = [
            f"Under {row['scheme']}, {subject(self._described(row))} has the bias "
            f"{figure(row['bias'], 2, True)}. "
            f"The guarded test rejects in {percent(row['power_guarded'])} of samples, and in "
            f"{percent(row['size_guarded'])} when response is at random. The t test alone rejects "
            f"in {percent(row['power'])} and {percent(row['size'])}."
            for row in last[:_MOST_SENTENCES]
        ]
        if failed := max(row["failed_draws"] for row in rows):
            sentences.append(
                f"The weighting failed in up to {counted(failed, 'draw')}, which the figures leave "
                "out."
            )
        privacy = Privacy(self.job.texts, shows_figures=True)
        return [*sentences, *(str(warning.worded(privacy)) for warning in self.warnings)]

    def sections(self, rows: list[Row]) -> list[Section]:
        by_scheme = {
            name: [row for row in rows if row["scheme"] == name] for name in self.spec.all_schemes
        }
        labels, figures = [row_label(self._described(row)) for row in by_scheme["unadjusted"]], []
        nominal = 100 * self.spec.test.alpha
        for column, caption, reference in (
            ("bias", "Bias, relative to the truth", 0.0),
            ("power_guarded", "Power of the guarded test, under the study's response", nominal),
            ("power", "Power of the t test alone", nominal),
            ("size_guarded", "Size of the guarded test, when response is at random", nominal),
            ("size", "Size of the t test alone", nominal),
            ("bias_coverage", "Coverage of the interval for the bias", 100 - nominal),
        ):
            series = []
            for name, scheme_rows in by_scheme.items():
                units = [abs(row["truth"]) if column == "bias" else 1 for row in scheme_rows]
                scale = 100 * divide(np.array(1.0), np.array(units), np.nan)
                values, error = (
                    scale * [row[c] for row in scheme_rows] for c in (column, f"{column}_mc_se")
                )
                series.append(Intervals(name, values, values - 2 * error, values + 2 * error))
            plot = IntervalPlot(labels, series, caption, f"{caption}, by scheme", reference, "%")
            figures.append(Figure(caption, plot, "Bars are two Monte Carlo errors."))
        return [section("Schemes", figures)]


@contextmanager
def _keys_of_study() -> Iterator[None]:
    """Errors name the keys of the spec that a study is run as. Give them the study's."""
    try:
        yield
    except NrbiasError as error:
        for index, problem in enumerate(error.problems):
            for in_spec, in_study in _KEYS.items():
                if problem.key[: len(in_spec)] == in_spec:
                    error.problems[index] = problem._replace(
                        key=(in_study, *problem.key[len(in_spec) :])
                    )
        raise


@dataclass(frozen=True)
class _Origin:
    """What a study was made from. On a worker it stands in for the study."""

    path: Path
    document: bytes
    """The study's document, pickled so that it can key a cache."""
    digests: tuple[tuple[Path, str], ...]

    def require_same(self, digests: dict[Path, str]) -> None:
        expected = dict(self.digests)
        for path in expected | digests:
            if digests.get(path) != expected.get(path):
                raise NrbiasError(
                    f"{path} differs from the file that this simulation began with.",
                    "Give every machine the same file, and run again.",
                )

    def draw(self, design: int, draws: range, seed: int) -> Floats:
        worker = f"a worker ({platform.node()})"
        try:
            study = _reopened(self)
        except ImportError as error:
            raise NrbiasError(f"{worker} {lacking(error)}.", INSTALL_HINT) from None
        except NrbiasError as error:
            raise NrbiasError.of(
                p._replace(message=Message(f"on {worker}, ", p.message)) for p in error.problems
            ) from None
        return study.draw(design, draws, seed)


@lru_cache(maxsize=1)
def _reopened(origin: _Origin) -> OwnStudy:
    return OwnStudy(origin.path, origin)
