"""Finds a study by its name, and stores what it found."""

from __future__ import annotations

import os
from pathlib import Path

from nrbias_cli.common.errors import NrbiasError
from nrbias_cli.common.words import quoted, suggestion
from nrbias_cli.report.document import Lead, document, section
from nrbias_cli.report.files.record import record_head
from nrbias_cli.report.files.store import check_folder, pending_files
from nrbias_cli.report.files.tabular import write_csv
from nrbias_cli.report.html.page import write_page
from nrbias_cli.results.table import Row
from nrbias_cli.simulation.estimands import Estimands
from nrbias_cli.simulation.experiment import Experiment
from nrbias_cli.simulation.flores_brick import FloresBrick
from nrbias_cli.simulation.further_tests import FurtherTests
from nrbias_cli.simulation.lohr import LohrCluster, LohrPropensity, LohrSrs
from nrbias_cli.simulation.own import OwnStudy
from nrbias_cli.simulation.rare_traits import RareTraits
from nrbias_cli.simulation.verdicts import Verdicts

STUDIES: dict[str, type[Experiment]] = {
    "flores-brick": FloresBrick,
    "lohr-srs": LohrSrs,
    "lohr-propensity": LohrPropensity,
    "lohr-cluster": LohrCluster,
    "rare-traits": RareTraits,
    "verdicts": Verdicts,
    "estimands": Estimands,
    "further-tests": FurtherTests,
}
_TABLE, _PAGE, _RECORD = "simulation.csv", "simulation.html", "simulation.json"


def find_study(name: str) -> Experiment:
    if name in STUDIES:
        return STUDIES[name]()
    if not os.path.isfile(name):
        raise NrbiasError(
            f"{quoted(name)} is neither a study nor a file.", suggestion(name, STUDIES, "studies")
        )
    return OwnStudy(Path(name))


def check_study_folder(folder: Path) -> None:
    check_folder(folder, (_TABLE, _PAGE), _RECORD)


def store_study(
    experiment: Experiment, rows: list[Row], draws: int, seed: int, folder: Path
) -> None:
    findings = experiment.findings(rows)
    sections = [section("Findings", [Lead(findings)]), *experiment.sections(rows)]
    subtitle = f"{draws:,} draws for each setting, seed {seed}. Every figure is in simulation.csv."
    with pending_files(folder, _RECORD) as pending:
        write_csv(
            {name: [row.get(name) for row in rows] for name in rows[0]},
            pending.path / _TABLE,
        )
        write_page(document(experiment.title, subtitle, sections), pending.path / _PAGE)
        about = {"study": experiment.title, "draws": draws, "seed": seed, "findings": findings}
        pending.commit(record_head() | about | {"inputs": list(experiment.inputs)})
