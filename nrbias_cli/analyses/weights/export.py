"""The final and replicate weights of every row of the data file."""

from __future__ import annotations

import tempfile
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from nrbias_cli.analyses.study import Analysis, Study
from nrbias_cli.common.arrays import Floats, blocks
from nrbias_cli.common.disk import size_text
from nrbias_cli.common.errors import NrbiasError
from nrbias_cli.common.messages import Count, Message, Text
from nrbias_cli.common.words import counted, quoted
from nrbias_cli.inference.variance.replication import ReplicateBlock, Replication
from nrbias_cli.results.table import RowTable
from nrbias_cli.spec.root import Spec

_BATCH_ENTRIES = 2_000_000
"""Rows times columns that are written at once: 16 MB."""
_LARGE_BYTES = 10 * 10**9
"""An export this large is more likely an oversight than a wish."""
KEY = ("output", "weights")
SMALLER = "Set it to `final`, or use fewer replicates, as variance.method: grouped_jackknife does."


class Export(Analysis):
    """The export of weights. They are made only when written, a batch of rows at a time."""

    @staticmethod
    def wanted(spec: Spec) -> object:
        return spec.output.weights != "none"

    def __init__(self, study: Study) -> None:
        super().__init__(study)
        output = self.spec.output
        self.replication = None
        self.scratch_bytes = 0
        """The size of the temporary file in which the replicates wait."""
        self.ids = study.row_ids(self.warnings)
        self.names = list(study.schemes)
        if output.weights == "replicates":
            if not (replicator := study.variance.replicator):
                hint = "Set variance.method to a replication method, such as grouped_jackknife."
                raise NrbiasError("linearization has no replicates to write.", hint, KEY)
            self.replication = Replication(replicator, self.spec.variance, self.notices)
            if study.variance.others:
                self.warnings.add(
                    "replicate weights omit the other survey's variance. Standard errors made from "
                    "them will differ from those of this run.",
                    KEY,
                )
            if any(source.part is None for source in self.estimator.sources[1:]):
                self.warnings.add(
                    "under `fpc`, replicate weights omit part of the variance: that of who "
                    "responds, or of a second stage or phase. "
                    "Standard errors made from them will be smaller than those of this run.",
                    KEY,
                )
            count = replicator.replicates.count
            self.names += [f"{scheme}_{r + 1}" for scheme in study.schemes for r in range(count)]
            self.scratch_bytes = 8 * len(self.survey.places) * count * len(study.schemes)
            if self.table_bytes > _LARGE_BYTES:
                rest = f" make {size_text(self.table_bytes)}, at 8 bytes each. {SMALLER}"
                self.warnings.add(Message(self.size_in_words, rest), KEY)
        name, uses = Counter([*self.ids, *self.names]).most_common(1)[0]
        if uses > 1:
            raise NrbiasError(
                f"two columns would be named {quoted(name)}.", "Rename the scheme.", ("output",)
            )

    @property
    def cells(self) -> int:
        return len(self.survey.sample.data) * len(self.names)

    @property
    def table_bytes(self) -> int:
        return 8 * self.cells

    @property
    def size_in_words(self) -> Text:
        weights = counted(len(self.names), "weight")
        return Message(Count(len(self.survey.sample.data), "row"), f" of {weights}")

    def run(self) -> list[RowTable]:
        if replication := self.replication:
            # A replicate that fails must show now, so that writing the weights can add nothing.
            for chain in self.study.schemes.values():
                list(replication.checked(replication.replicator.run(chain, lambda block: None)))
        return [RowTable("weights", self.batches)]

    def batches(self, scratch: Path | None) -> Iterator[dict[str, Any]]:
        """The table of weights, a batch of rows at a time.

        Replicates come in blocks of columns, so they wait in a temporary file in `scratch`.
        """
        whole, rows = self.survey.sample.data, self.survey.places
        finals = np.array([chain.row_weights() for chain in self.study.schemes.values()])
        with tempfile.TemporaryFile(dir=scratch) as file:
            stored = []
            for weights in self._replicate_blocks():
                stored.append((file.tell(), len(weights)))
                file.write(np.ascontiguousarray(weights.T).data)
            for batch in blocks(len(whole), _BATCH_ENTRIES // len(self.names)):
                first, end = np.searchsorted(rows, [batch.start, batch.stop]).tolist()
                parts = [finals[:, first:end]]
                for start, width in stored:
                    file.seek(start + 8 * width * first)
                    parts.append(
                        np.frombuffer(file.read(8 * width * (end - first))).reshape(-1, width).T
                    )
                table = np.zeros((len(self.names), len(batch)))
                table[:, rows[first:end] - batch.start] = np.concatenate(parts)
                ids = {name: values[batch.start : batch.stop] for name, values in self.ids.items()}
                yield ids | dict(zip(self.names, table, strict=True))

    def _replicate_blocks(self) -> Iterator[Floats]:
        if replication := self.replication:
            for chain in self.study.schemes.values():
                made = replication.replicator.run(chain, ReplicateBlock.row_weights, by_row=True)
                for _, weights, failed in replication.checked(made):
                    weights[failed] = np.nan
                    yield weights
