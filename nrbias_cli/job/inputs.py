"""A job's folder and files. It imports none of the arithmetic, which can be loaded meanwhile."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from nrbias_cli.common.errors import Warnings
from nrbias_cli.data.files import Files
from nrbias_cli.data.sample import Sample, load_sample
from nrbias_cli.job.authored import read_authored
from nrbias_cli.job.summaries import BIAS_FILE
from nrbias_cli.report.files.store import check_folder
from nrbias_cli.report.files.writing import certain_files
from nrbias_cli.results.authored import Authored
from nrbias_cli.spec.fields import columns_in
from nrbias_cli.spec.load import Job
from nrbias_cli.spec.root import Spec


class Inputs(NamedTuple):
    files: Files
    spec: Spec
    """The spec, with its terms as the data's column names settle them."""
    sample: Sample
    authored: Authored


def read_inputs(job: Job, spec: Spec, frame: object = None, below: Sequence[Job] = ()) -> Inputs:
    """Read the sample and the other files of a job.

    `spec` is the job's, with what it takes from a level above. `below` are the jobs under it.
    """
    files = Files(job.folder, Warnings(job.document.warnings))
    files.specs = job.document.digests if below else {}
    keys = columns_in(below[-1].spec.design.parent) if below else []
    with files.unchanged():
        authored = Authored() if below else read_authored(spec, files)
        spec, sample = load_sample(spec, files, frame, keys)
    return Inputs(files, spec, sample, authored)


def check_job_folder(job: Job, folder: Path, in_batch: bool) -> None:
    stacked = [BIAS_FILE] if in_batch and job.spec.test.variables else []
    with job.located():
        check_folder(folder, dict.fromkeys([*certain_files(job.spec), *stacked]))
