"""Scales with round ticks, which place values as percentages of a plot."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

_PREFIXES = ((1e12, "T"), (1e9, "bn"), (1e6, "M"), (1e3, "k"))
_MOST_NAMED_TICKS = 10
"""The most ticks that get names. More would overlap on a phone."""


class Axis:
    def __init__(self, values: Iterable[float | None], unit: str = "", pad: float = 0.04) -> None:
        """Covers the finite `values`, and a share `pad` more at each end."""
        finite = [value for value in values if value is not None and math.isfinite(value)]
        low, high = min(finite, default=0.0), max(finite, default=1.0)
        size = max(abs(low), abs(high))
        if high - low <= 1e-9 * size or size < 1e-300:
            margin = 0.1 * size if size >= 1e-300 else 1.0
            low, high = low - margin, high + margin
        self.low, self.span = low - pad * (high - low), (1 + 2 * pad) * (high - low)
        self.ticks = self._round_ticks(unit) if math.isfinite(self.span) else []

    def __call__(self, value: float) -> float:
        return min(max(100 * (value - self.low) / self.span, 0.0), 100.0)

    def _round_ticks(self, unit: str) -> list[tuple[float, str]]:
        power = 10.0 ** math.floor(math.log10(self.span / 5.5))
        step = next((m * power for m in (1, 2, 5) if self.span / (m * power) <= 5.5), 10 * power)
        first, last = math.ceil(self.low / step), math.floor((self.low + self.span) / step + 1e-9)
        values = [index * step for index in range(first, last + 1)]
        scale, prefix = next((p for p in _PREFIXES if step >= p[0] / 2 and step > 2e3), (1.0, ""))
        digits = max(-math.floor(math.log10(step / scale) + 1e-9), 0)
        form = f",.{digits}f" if 1e-6 < step < 1e15 else ".3g"
        return [(v, f"{v / scale:{form}}{prefix}{unit}" if v else f"0{unit}") for v in values]

    def name_ticks(self, names: Sequence[str]) -> None:
        """Label the positions 0, 1, 2... with as many of `names` as there is room for."""
        longest = min(max(map(len, names), default=1), 12)
        every = math.ceil(len(names) / min(max(24 // (longest + 1), 2), _MOST_NAMED_TICKS)) or 1
        shown = range(len(names) - 1, -1, -every)
        # Names of a sequence differ at one end or the other, as in "Reminder letter 2".
        short = [n if len(n := names[at]) <= 12 else f"{n[:6]}…{n[-5:]}" for at in shown]
        distinct = len(set(short)) == len(short)
        self.ticks = list(
            zip(shown, short if distinct else [names[at] for at in shown], strict=True)
        )
