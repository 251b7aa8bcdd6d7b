"""Which points of a box of frequency indices are wanted."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

UNBOUNDED = 1 << 31


@dataclass(frozen=True)
class Region:
    """The indices with ``low <= sum(i) <= high`` and ``i[d+1] <= i[d] + leads[d]``.

    Every domain has this form, and keeps it when shifted or widened by a window.
    """

    low: int
    high: int
    leads: tuple[int, ...]

    @classmethod
    def everything(cls, ndim: int) -> Region:
        return cls(-UNBOUNDED, UNBOUNDED, (UNBOUNDED,) * (ndim - 1))

    def seen_from(self, origin: Sequence[int]) -> Region:
        """The same points, in indices that count from `origin`."""
        leads = (lead + a - b for lead, (a, b) in zip(self.leads, pairwise(origin), strict=True))
        return Region(self.low - sum(origin), self.high - sum(origin), tuple(leads))

    def under_windows(self, step: int, widths: Sequence[int]) -> Region:
        """The points ``step * i + offset`` that windows at these points read."""
        leads = (step * lead + w - 1 for lead, w in zip(self.leads, widths[1:], strict=True))
        return Region(step * self.low, step * self.high + sum(widths) - len(widths), tuple(leads))

    def touches(self, shape: Sequence[int]) -> bool:
        """Whether any point of the box is wanted."""
        least = [0] * len(shape)
        most = [n - 1 for n in shape]
        for d, lead in enumerate(self.leads):
            most[d + 1] = min(most[d + 1], most[d] + lead)
        for d, lead in reversed(list(enumerate(self.leads))):
            least[d] = max(least[d], least[d + 1] - lead)
        ordered = all(a <= b for a, b in zip(least, most, strict=True))
        return ordered and sum(least) <= self.high and sum(most) >= self.low

    def covers(self, shape: Sequence[int]) -> bool:
        """Whether every point of the box is wanted."""
        ordered = all(n - 1 <= lead for n, lead in zip(shape[1:], self.leads, strict=True))
        return ordered and self.low <= 0 and sum(shape) - len(shape) <= self.high

    def spans(self, xp: Any, shape: Sequence[int]) -> tuple[Any, Any]:
        """For each line along the last axis, its first wanted index and one past its last."""
        leading = indices(xp, shape[:-1])
        total = sum(leading)
        stop = xp.minimum(self.high - total, leading[-1] + self.leads[-1]) + 1
        for lead, (before, after) in zip(self.leads, pairwise(leading), strict=False):
            stop = xp.where(after <= before + lead, stop, 0)
        return xp.clip(self.low - total, 0, shape[-1]), xp.clip(stop, 0, shape[-1])

    def column_spans(self, xp: Any, shape: Sequence[int]) -> tuple[Any, Any]:
        """For each column of a plane, its first wanted row and one past its last."""
        j = xp.arange(shape[1])
        start = xp.maximum(self.low - j, j - self.leads[0])
        return xp.clip(start, 0, shape[0]), xp.clip(self.high - j + 1, 0, shape[0])

    def outside(self, xp: Any, shape: Sequence[int]) -> Any:
        """A mask of the unwanted points of the box."""
        start, stop = (end.astype("int32")[..., None] for end in self.spans(xp, shape))
        last = xp.arange(shape[-1], dtype="int32")
        return (last >= stop) | (last < start) if self.low > 0 else last >= stop


def indices(xp: Any, shape: Sequence[int]) -> list[Any]:
    """One index array per axis, shaped to broadcast over the box."""
    return [xp.arange(n).reshape((-1,) + (1,) * (len(shape) - 1 - d)) for d, n in enumerate(shape)]
