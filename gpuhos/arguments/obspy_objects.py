"""ObsPy's `Trace` and `Stream`, known by what they have, so that ObsPy is never imported."""

from __future__ import annotations

from typing import Any

from ..io.recording import Recording


def is_obspy(x: Any) -> bool:
    return type(x).__module__.startswith("obspy.") and (hasattr(x, "stats") or hasattr(x, "traces"))


def recording(x: Any, name: str) -> Recording:
    if hasattr(x, "stats"):
        return Recording(x.data, float(x.stats.sampling_rate), [x.id])
    if not len(x):
        raise ValueError(f"{name} is empty: it has no traces; pass some data")
    first = x[0].stats
    for trace in x:
        is_alike = (trace.stats.sampling_rate, trace.stats.npts) == (
            first.sampling_rate,
            first.npts,
        )
        if not is_alike or abs(trace.stats.starttime - first.starttime) > first.delta / 2:
            raise ValueError(
                f"{name} has traces that differ in rate, start or length, such as {x[0].id} and "
                f"{trace.id}; merge and trim them, or pass one"
            )
    return Recording([trace.data for trace in x], float(first.sampling_rate), [t.id for t in x])
