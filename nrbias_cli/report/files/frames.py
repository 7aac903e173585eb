"""Results as pandas DataFrames, for the Python interface."""

from __future__ import annotations

import pandas as pd

from nrbias_cli.results.results import Results


def data_frames(results: Results) -> dict[str, pd.DataFrame]:
    frames = {
        name: pd.DataFrame({column: list(values) for column, values in table.columns.items()})
        for name, table in results.all_tables.items()
    }
    for name, batches in results.row_tables:
        frames[name] = pd.concat(map(pd.DataFrame, batches(None)), ignore_index=True)
    return frames
