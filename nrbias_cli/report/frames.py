"""Results as pandas DataFrames, for the Python interface."""

from __future__ import annotations

import pandas as pd

from nrbias_cli.analyses.study import Study


def data_frames(study: Study) -> dict[str, pd.DataFrame]:
    frames = {name: pd.DataFrame(table.columns) for name, table in study.tables.items()}
    for name, batches in study.row_tables.items():
        frames[name] = pd.concat(map(pd.DataFrame, batches(None)), ignore_index=True)
    return frames
