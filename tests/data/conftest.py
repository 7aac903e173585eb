"""Reads a file as a user's job would."""

import pytest
from surveys import ALL_ROWS

import nrbias_cli


@pytest.fixture
def read(tmp_path):
    """Estimates the columns of a file: ({(variable, level): estimate}, warnings)."""

    def estimate(content, outcomes="a", name="d.csv", data=None, **keys):
        if content is not None:
            (tmp_path / name).write_bytes(
                content if isinstance(content, bytes) else content.encode()
            )
        source = {"path": tmp_path / name, **(data or {})}
        result = nrbias_cli.run(ALL_ROWS | {"data": source, "outcomes": outcomes} | keys)
        rows = result.tables["estimates"].query("scheme == 'unadjusted' and by == ''")
        estimates = {row.level or row.variable: round(row.estimate, 6) for row in rows.itertuples()}
        # Files of a few rows are all warned of as disclosive, which is not about reading them.
        return estimates, " ".join(text for text in result.warnings if "disclose" not in text)

    return estimate
