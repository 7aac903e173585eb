"""The `nrbias` command, and the one place that turns errors into exit codes."""

import gc
import json
import sys
import traceback
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from nrbias_cli.cli import terminal
from nrbias_cli.cli.options import Options
from nrbias_cli.common.errors import BAD_INPUT, BUG, NrbiasError
from nrbias_cli.common.machine import fault_of_machine, tune_process
from nrbias_cli.common.paths import as_argument, relative_path
from nrbias_cli.common.signals import Interruption
from nrbias_cli.common.words import counted, printable
from nrbias_cli.version import __version__

app = typer.Typer(
    help="Did my weighting remove nonresponse bias?",
    epilog="Exit codes: 0 done, 1 a bug, 2 bad input, 3 --fail-on tripped.",
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


class Gate(StrEnum):
    BIAS = "bias"
    INCONCLUSIVE = "inconclusive"
    RESPONSE_RATE = "response-rate"


class ChangeGate(StrEnum):
    CHANGE = "change"


Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a key of the spec. Repeatable."),
]
Specs = Annotated[
    list[Path], typer.Argument(metavar="SPEC...", help="Spec files, folders or globs.")
]
Jobs = Annotated[int, typer.Option("--jobs", "-j", min=1, metavar="N", help="Worker processes.")]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on the Dask cluster with this scheduler.")
]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="Where the results go.")]
Quiet = Annotated[bool, typer.Option("--quiet", "-q", help="Print errors only.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print the summary as JSON.")]


def _print_version(wanted: bool) -> None:
    if wanted:
        sys.stdout.write(f"nrbias {__version__}\n")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Print the version."
        ),
    ] = False,
) -> None:
    pass


@app.command(
    epilog="Example: nrbias test survey.yaml --fail-on bias\n\n"
    "For the report in Word, add docx to the spec's output.formats."
)
def test(
    specs: Specs,
    out: Out = None,
    settings: Settings = None,
    fail_on: Annotated[
        list[Gate] | None,
        typer.Option(
            metavar="GATE",
            help="Exit with 3 on `bias`, on `inconclusive` (a tested estimate that is not "
            "`small`) or on a low `response-rate`. Repeatable.",
        ),
    ] = None,
    quiet: Quiet = False,
    as_json: AsJson = False,
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
    resume: Annotated[
        bool, typer.Option("--resume", help="Skip jobs whose results are up to date.")
    ] = False,
) -> None:
    """Run every analysis that each spec asks for."""
    from nrbias_cli.cli.testing import test_specs

    gates = [gate.value for gate in fail_on or []]
    options = Options(out, gates, quiet, as_json, jobs, scheduler, resume)
    raise typer.Exit(test_specs(specs, settings or [], options))


@app.command(epilog="Example: nrbias check survey.yaml")
def check(
    specs: Specs,
    settings: Settings = None,
    as_json: AsJson = False,
) -> None:
    """Show what specs read from their data, and list every problem. Writes nothing."""
    from nrbias_cli.cli.checking import check_specs

    raise typer.Exit(check_specs(specs, settings or [], as_json))


@app.command(epilog="Example: nrbias compare results/2025 results/2026 --fail-on change")
def compare(
    results: Annotated[
        list[Path],
        typer.Argument(
            metavar="RESULTS...",
            help="Folders of results, the baseline first. A batch's folder stands for its jobs.",
        ),
    ],
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where the comparison goes.")] = Path(
        "comparison"
    ),
    fail_on: Annotated[
        ChangeGate | None,
        typer.Option(metavar="GATE", help="Exit with 3 on `change`: a flagged difference in bias."),
    ] = None,
    quiet: Quiet = False,
    as_json: AsJson = False,
) -> None:
    """Test whether the biases of stored runs differ from the first run's."""
    from nrbias_cli.cli.comparing import compare_folders

    raise typer.Exit(compare_folders(results, out, fail_on is not None, quiet, as_json))


@app.command(epilog="Example: nrbias init sample.csv --out survey.yaml")
def init(
    data: Annotated[Path, typer.Argument(metavar="DATA", help="A data file.")],
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Write the spec here, not to standard output."),
    ] = None,
) -> None:
    """Draft a commented spec from a data file's columns."""
    from nrbias_cli.starter.draft import draft_spec, write_draft

    written_as = relative_path(data, out.parent) if out and not data.is_absolute() else data
    text = draft_spec(data, written_as.as_posix())
    if out is None:
        sys.stdout.write(text)
        return
    write_draft(text, out)
    said = f"Wrote {out}. Read it, then run: nrbias check {as_argument(out)}"
    sys.stdout.write(printable(said) + "\n")


@app.command(epilog="Example: nrbias demo my-first-study")
def demo(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to copy it.")] = Path(
        "nrbias-demo"
    ),
) -> None:
    """Copy the example survey and its specs to a folder, and run the first of them."""
    from nrbias_cli.cli.testing import test_specs
    from nrbias_cli.starter.example import MAIN_SPEC, copy_example

    copy_example(folder)
    code = test_specs([folder / MAIN_SPEC], [], Options(out=folder / "results"))
    study = printable(as_argument(folder / "configs" / "study.yaml"))
    sys.stdout.write(f"For a whole study, run: nrbias test {study}\n")
    raise typer.Exit(code)


@app.command(
    epilog="Example: nrbias simulate flores-brick --draws 1000\n\n"
    "The results are always a CSV table and an HTML page."
)
def simulate(
    study: Annotated[
        str,
        typer.Argument(
            metavar="STUDY",
            help="flores-brick, lohr-srs, lohr-propensity, lohr-cluster, rare-traits, verdicts, "
            "estimands, "
            "or a YAML file.",
        ),
    ],
    draws: Annotated[
        int | None,
        typer.Option(
            min=2,
            max=1_000_000,
            metavar="N",
            help="Samples for each setting. By default the study's.",
        ),
    ] = None,
    seed: Annotated[
        int | None, typer.Option(min=0, metavar="N", help="By default the study's, or 1.")
    ] = None,
    out: Out = None,
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
    quiet: Quiet = False,
) -> None:
    """Monte Carlo size, power and bias: the papers' studies, or your own."""
    from nrbias_cli.cli.progress import shown_progress
    from nrbias_cli.report.console import plain
    from nrbias_cli.simulation.experiment import run_experiment
    from nrbias_cli.simulation.studies import check_study_folder, find_study, store_study

    experiment = find_study(study)
    draws, seed = draws or experiment.draws, experiment.seed if seed is None else seed
    folder = out or Path(study).parent / "results" / Path(study).stem
    check_study_folder(folder)
    with shown_progress(not quiet) as progress:
        rows = run_experiment(
            experiment, draws, seed, jobs, scheduler, progress, terminal.notices(not quiet)
        )
    store_study(experiment, rows, draws, seed, folder)
    if not quiet:
        lines = [
            *experiment.findings(rows),
            "",
            f"{counted(len(rows), 'setting')} of {counted(draws, 'draw')}.",
            f"Results are in {folder}: simulation.csv and simulation.html.",
        ]
        terminal.show([plain(experiment.title, "bold"), "", *map(plain, lines)], sys.stdout)


@app.command(epilog="Example: nrbias schema > nrbias.schema.json")
def schema() -> None:
    """Print the spec's JSON Schema, for editors."""
    from nrbias_cli.spec.root import spec_schema

    sys.stdout.write(json.dumps(spec_schema(), indent=2) + "\n")


def _exit_code(arguments: list[str] | None, interruption: Interruption) -> int | str | None:
    try:
        app(arguments, prog_name="nrbias")
    except SystemExit as ended:
        return ended.code
    except NrbiasError as error:
        terminal.report_problems(error.problems)
        return error.exit_code
    except Exception as error:
        if interruption.exit_code:
            return interruption.exit_code
        if fault := fault_of_machine(error):
            terminal.report_problems([fault])
            return BAD_INPUT
        sys.stderr.write(traceback.format_exc())
        terminal.say("Error", "this is a bug in nrbias.", "Please report it, with the spec.", "red")
        return BUG
    return 0


def main(arguments: list[str] | None = None) -> None:
    interruption = Interruption()
    interruption.install()
    tune_process()
    with terminal.watched("stderr"):
        with terminal.watched("stdout") as output:
            code = _exit_code(arguments, interruption)
        if output.failure:
            terminal.say(
                "Error",
                f"cannot write to standard output: {output.failure}.",
                "Check the file or the program that it goes to. Files of results are not affected.",
                "red",
            )
    # Spares the collector a last walk over every module as the process ends.
    gc.freeze()
    sys.exit(code or (BAD_INPUT if output.failure else 0))
