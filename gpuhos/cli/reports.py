"""A report, which is a dict of facts and of tables, as text or as JSON."""

from __future__ import annotations

import json
import math
from typing import Any

import numpy as np

from ..base.checks import abridged
from ..base.text import aligned, printable

_LEAST_PVALUE = 1e-300
"""A smaller one may have underflowed, and is given as this bound."""


def as_json(report: dict[str, Any]) -> str:
    return json.dumps(_plain(report), indent=2, allow_nan=False)


def as_text(report: dict[str, Any]) -> str:
    if "finding" in report:
        return _look_as_text(_plain(report))
    facts = []
    tables = []
    remarks = []
    for name, value in _plain(report).items():
        if name in ("notes", "set_aside", "command"):
            label = name.replace("notes", "note").replace("_", " ")
            lines = [value] if isinstance(value, str) else value
            remarks += [f"{label:<10} {printable(line)}" for line in lines]
        elif isinstance(value, list) and all(isinstance(row, dict) for row in value):
            tables += ["", *(_table(value) if value else [f"no significant {name}"])]
        else:
            facts.append(f"{name.replace('_', ' '):<10} {_cell(value)}")
    return "\n".join([*facts, *tables, "", *remarks]).strip("\n")


def _look_as_text(report: dict[str, Any]) -> str:
    """The finding, then the table, and then the settings in a line."""
    unit, factor = report["shown_in"].values()
    rows = [
        {
            f"f1 ({unit})": f"{peak['f1'] * factor:.4g}",
            f"f2 ({unit})": f"{peak['f2'] * factor:.4g}",
            "squared bicoherence": f"{peak['bicoherence']:.2g}",
            "biphase (rad)": f"{peak['biphase']:.2f}",
            "p": "<1e-300" if peak["pvalue"] == _LEAST_PVALUE else f"{peak['pvalue']:.1g}",
        }
        for peak in report.get("peaks", ())
    ]
    settings = (
        f"{report['samples']} samples in {report['nsegments']} segments of {report['nperseg']}, "
        f"with bins {report['fs'] / report['nfft'] * factor:.3g} {unit} apart; "
        f"the {report.get('null')} null, at a false discovery rate of {report.get('level')}."
    )
    notes = [*report["notes"], *([report["note"]] if "note" in report else [])]
    lines = [printable(report["finding"]), "", *([*_table(rows), ""] if rows else []), settings]
    lines += [f"- {printable(note)}" for note in notes]
    lines += [f"The figure is in {printable(path)}" for path in report.get("written", ())]
    command = "".join(c if c.isspace() and c > " " else printable(c) for c in report["command"])
    return "\n".join([*lines, f"To repeat it: {command}"])


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        bound = {"pvalue": max(value["pvalue"], _LEAST_PVALUE)} if "pvalue" in value else {}
        return {name: _plain(item) for name, item in (value | bound).items()}
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _cell(value: Any) -> str:
    if isinstance(value, list):
        return abridged(list(map(_cell, value)))
    if value == _LEAST_PVALUE:
        return f"<{value}"
    text = "-" if value is None else f"{value:.6g}" if isinstance(value, float) else str(value)
    return printable(text)


def _table(rows: list[dict[str, Any]]) -> list[str]:
    cells = [list(rows[0]), *([_cell(value) for value in row.values()] for row in rows)]
    return aligned(cells)
