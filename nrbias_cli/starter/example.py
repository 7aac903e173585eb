"""The packaged example, which is the repository's `configs` and `sample_data`."""

from __future__ import annotations

from pathlib import Path

from nrbias_cli.common.disk import write_new
from nrbias_cli.common.errors import NrbiasError
from nrbias_cli.common.paths import as_argument
from nrbias_cli.common.words import listed

MAIN_SPEC = Path("configs", "example.yaml")
_PATTERNS = ("configs/*.yaml", "configs/simulations/*.yaml", "sample_data/*.*")


def copy_example(folder: Path) -> None:
    """Copy the example. Files that are there already stay, and one that differs stops the copy."""
    package = Path(__file__).parents[1]
    # A wheel has the two folders inside the package, and a checkout has them beside it.
    source = next(
        root for root in (package / "_example", package.parent) if (root / MAIN_SPEC).exists()
    )
    copies = {
        folder / path.relative_to(source): path
        for pattern in _PATTERNS
        for path in sorted(source.glob(pattern))
    }
    try:
        if changed := [
            c for c, path in copies.items() if c.exists() and c.read_bytes() != path.read_bytes()
        ]:
            command = f"nrbias test {as_argument(folder / MAIN_SPEC)}"
            hint = f"Name a new folder, or run your copy with `{command}`."
            raise NrbiasError(f"the example would replace {listed(list(map(str, changed)))}.", hint)
        for copy, path in copies.items():
            if not copy.exists():
                copy.parent.mkdir(parents=True, exist_ok=True)
                write_new(copy, path.read_bytes())
    except OSError as error:
        raise NrbiasError(
            f"cannot copy the example to {folder}: {error.strerror}.", "Name another folder."
        ) from None
