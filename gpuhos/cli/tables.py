"""``gpuhos features``: many files, and one table."""

from __future__ import annotations

import csv
from argparse import Namespace
from pathlib import Path
from typing import Any

import gpuhos

from ..base.disk import replacing
from ..estimators.features import feature_names
from ..results import Features
from . import estimates, exports
from .sources import NO_RATE, contents_of, source_of


def run(arguments: Namespace) -> dict[str, Any]:
    """A file that cannot be read is reported, and the others are still written."""
    if Path(arguments.output).suffix.lower() != ".csv":
        raise ValueError(f"output={arguments.output!r} is not a table; end its name with .csv")
    for file in filter(Path.exists, map(Path, arguments.files)):
        exports.check_targets(str(file), arguments.output, None)
    regions = _regions(arguments.region)
    rows = []
    failures = []
    notes = []
    for name in arguments.files:
        try:
            one = Namespace(**vars(arguments), file=name)
            contents, channel = contents_of(one)
            source = source_of(one, contents, channel)
            result = gpuhos.features(
                source.recording, regions=regions, **estimates.options_of(one, source)
            )
        except (ValueError, OSError, MemoryError, ImportError) as error:
            failures.append({"file": name, "problem": str(error)})
            continue
        notes += [
            f"{name}: {note}" for note in contents.notes + ([] if source.has_rate else [NO_RATE])
        ]
        rows += _rows(name, result)
    if not rows:
        raise ValueError(failures[0]["problem"])

    with (
        replacing(arguments.output) as temporary,
        open(temporary, "w", newline="", encoding="utf-8") as table,
    ):
        writer = csv.writer(table)
        times = ["time"] if arguments.frame else []
        writer.writerow(["file", "channel", *times, *map(exports.as_text, feature_names(regions))])
        writer.writerows(rows)
    report = {"written": [arguments.output], "rows": len(rows), "notes": notes}
    return report | ({"failures": failures} if failures else {})


def _rows(file: str, result: Features) -> list[list[Any]]:
    labels = result._labels()
    columns = [
        map(exports.as_text, labels.pop("channel").tolist()),
        *(c.tolist() for c in labels.values()),
    ]
    values = result.values.reshape(-1, len(result.names)).tolist()
    return [
        [exports.as_text(file), *label, *row] for *label, row in zip(*columns, values, strict=True)
    ]


def _regions(given: list[list[str]] | None) -> dict[str, Any] | None:
    regions: dict[str, Any] = {}
    for name, *words in given or ():
        if len(words) not in (2, 4):
            raise ValueError(
                f"region={name!r} has {len(words)} edges; give two for the sum, "
                f"or two for each axis"
            )
        edges = list(map(float, words))
        regions[name] = edges if len(edges) == 2 else [edges[:2], edges[2:]]
    return regions or None
