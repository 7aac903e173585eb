"""From the command line's files, folders and globs to jobs with names and folders of their own."""

from __future__ import annotations

import glob
import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from nrbias_cli.common.errors import NrbiasError, Problem, Problems
from nrbias_cli.common.paths import common_folder, relative_path
from nrbias_cli.common.words import folded
from nrbias_cli.spec.each import has_placeholders
from nrbias_cli.spec.load import Draft, Job, read_spec, safe_name, short_name

_SUFFIXES = (".yaml", ".yml")
_RESERVED = ("batch.csv", "bias.csv", "batch.json", "index.html", "run.json")


@dataclass
class Task:
    """A job that has not been checked yet, or the reason why its spec gives none."""

    name: str
    spec: Path
    draft: Draft | None
    problems: list[Problem] = field(default_factory=list)
    folder: Path = Path()
    """Where the job's results go."""

    def job(self) -> Job:
        if self.draft is None:
            raise NrbiasError.of(self.problems)
        return self.draft.validated(self.name)


def _find_specs(arguments: Sequence[Path]) -> dict[Path, bool]:
    """Each spec once, and whether it was named itself."""
    specs: dict[str, tuple[Path, bool]] = {}
    problems = Problems()
    for argument in arguments:
        paths = [argument]
        if not os.path.exists(argument) and glob.has_magic(str(argument)):
            matches = map(Path, sorted(glob.glob(str(argument), recursive=True)))
            paths = [path for path in matches if path.suffix.lower() in _SUFFIXES]
        elif os.path.isdir(argument):
            paths = [
                p
                for p in sorted(argument.iterdir())
                if p.suffix.lower() in _SUFFIXES and p.name[0] != "."
            ]
        if not paths:
            problems.add(f"{argument} holds no .yaml spec.", "Check the path.")
        for path in paths:
            specs.setdefault(os.path.abspath(path), (path, paths == [argument]))
    problems.stop_if_any()
    return dict(specs.values())


def find_tasks(arguments: Sequence[Path], settings: Sequence[str]) -> list[Task]:
    """The jobs of the specs. A spec that others extend, and that cannot run by itself, has none."""
    tasks, parents, templates = [], set[Path](), set[Path]()
    for path, named in (specs := _find_specs(arguments)).items():
        try:
            source = read_spec(path, settings)
            parents.update(source.ancestors)
            body = source.document.value
            is_partial = not source.names_data or ("each" not in body and has_placeholders(body))
            if is_partial and (not named or len(specs) > 1):
                templates.add(path)
            tasks += [Task(draft.name, path, draft) for draft in source.jobs()]
        except NrbiasError as error:
            tasks.append(Task(safe_name(path.stem), path, None, error.problems))
    tasks = [t for t in tasks if not (t.spec in templates and t.spec.resolve() in parents)]
    _make_names_unique(tasks)
    return tasks


def _make_names_unique(tasks: list[Task]) -> None:
    """Namesakes get the names of the folders that tell them apart, and else a number."""
    namesakes: dict[str, list[Task]] = {}
    for task in tasks:
        namesakes.setdefault(folded(task.name), []).append(task)
    for group in (group for group in namesakes.values() if len(group) > 1):
        folders = [os.path.abspath(task.spec.parent) for task in group]
        common = common_folder(folders)
        for task, folder in zip(group, folders, strict=True):
            task.name = safe_name("-".join([*relative_path(folder, common).parts, task.name]))
    taken, numbers = set(_RESERVED), dict[str, int]()
    for task in tasks:
        stem = task.name
        while folded(task.name) in taken:
            numbers[stem] = numbers.get(stem, 1) + 1
            numbered = f"{stem}-{numbers[stem]}"
            task.name = short_name(numbered, numbered)
        taken.add(folded(task.name))


def assign_folders(tasks: list[Task], out: Path | None) -> Path:
    """Give each task its folder, and return the batch's. Without `out`, `output.dir` holds."""
    common = common_folder([os.path.abspath(task.spec.parent) for task in tasks])
    home = out or relative_path(common) / "results"
    requested = [None if out or not task.draft else task.draft.own_folder for task in tasks]
    uses = Counter(os.path.realpath(folder).casefold() for folder in requested if folder)
    uses.update(
        os.path.realpath(folder).casefold()
        for folder in [home, *(home / t.name for t in tasks)]
        if len(tasks) > 1
    )
    for task, folder in zip(tasks, requested, strict=True):
        shared = folder and uses[os.path.realpath(folder).casefold()] > 1
        task.folder = folder if folder and not shared else (folder or home) / task.name
    if out and len(tasks) == 1:
        tasks[0].folder = out
    return home
