"""Writing a result as a file or a figure, atomically."""

from __future__ import annotations

import csv
import os
from argparse import Namespace
from pathlib import Path

import numpy as np

from ..base import checks
from ..base.disk import replacing, writable
from ..base.slicing import slices
from ..base.types import Vector
from ..results.base import Result
from ..results.figures import plane_size
from ..results.gridded import Gridded

_FIGURES = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".eps", ".tif", ".tiff", ".webp")
_MOST_PANELS = 16
_PANEL_GAP = 1.7
"""Inches, for the labels and notes under one panel and the title of the next."""


def check_targets(source: str, output: str | None, plot: str | None) -> None:
    """Find out before the work, not after it, that a file cannot be written."""
    for name, path, suffixes in ("output", output, tuple(_WRITERS)), ("plot", plot, _FIGURES):
        if path is None:
            continue
        if Path(path).suffix.lower() not in suffixes:
            raise ValueError(f"{name}={path!r} has no known ending; use {', '.join(suffixes)}")
        if writable(path).exists() and os.path.samefile(path, source):
            raise ValueError(f"{name}={path!r} is the input file; choose another name")
    if plot:
        checks.optional("matplotlib", "plot")
    if output and _WRITERS[Path(output).suffix.lower()] is _netcdf:
        checks.optional("xarray", "xarray")
        checks.optional("h5netcdf", "xarray")


def check_panels(plot: str | None, count: int) -> None:
    if plot and count > _MOST_PANELS:
        raise ValueError(
            f"plot={plot!r} would have {count} panels; "
            f"choose at most {_MOST_PANELS} channels or pairs"
        )


def write(result: Result, path: str) -> None:
    _WRITERS[Path(path).suffix.lower()](result, path)


def draw(result: Result, arguments: Namespace) -> None:
    """One panel for each channel."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    path = arguments.plot
    show = getattr(arguments, "show", None)
    count = 1 if show == "matrix" else len(result.channels or [""])
    figure = Figure(dpi=130)
    FigureCanvasAgg(figure)
    axes = [figure.add_axes((0, 0, 1, 1)) for _ in range(count)]
    for channel, ax in enumerate(axes):
        if isinstance(result, Gridded):
            result._plot(
                ax, show, channel, None, getattr(arguments, "level", None), arguments.zoom or ()
            )
        else:
            result.plot(ax, channel=channel)
    # A layout engine would take longer than all the rest of a short command.
    width, height = plane_size(axes[0])
    pitch = (2.1 if result.kind == "quadratic transfer" else 1.25) * height + _PANEL_GAP
    figure.set_size_inches(width, pitch * count)
    for k, ax in enumerate(reversed(axes)):
        ax.set_position((0, k / count, 1, height / pitch / count))
    with replacing(path) as temporary:
        box = figure.get_tightbbox().padded(0.1)
        figure.savefig(temporary, format=Path(path).suffix[1:].lower(), dpi=130, bbox_inches=box)


def _columns(result: Result) -> dict[str, Vector]:
    """Real arrays over the grid. Neither CSV nor netCDF has complex numbers."""
    values = result.values
    grids = result._grids() if isinstance(result, Gridded) else {}
    if np.iscomplexobj(values):
        return {"real": values.real, "imag": values.imag, **grids}
    return {result.kind.replace("-", "_").replace(" ", "_"): values, **grids}


def _netcdf(result: Result, path: str) -> None:
    array = result.to_xarray()
    columns = _columns(result)
    dataset = array.reset_coords(set(columns) & set(array.coords), drop=True).coords.to_dataset()
    dataset = dataset.assign({name: (array.dims, values) for name, values in columns.items()})
    # HDF5 crashes the process when a write of its own fails, so it writes to memory.
    content = dataset.assign_attrs(array.attrs).to_netcdf(engine="h5netcdf")
    with replacing(path) as temporary:
        temporary.write_bytes(content)


def as_text(name: str) -> str:
    """A spreadsheet would run a name that starts like a formula."""
    return f"'{name}" if name.startswith(tuple("=+-@\t\r")) else name


def _csv(result: Result, path: str) -> None:
    """One row for each point of the domain."""
    columns = {name: array.ravel() for name, array in _columns(result).items()}
    if isinstance(result, Gridded):
        axes = {} if result.times is None else {"time": result.times}
        axes |= {f"f{d}": freqs for d, freqs in enumerate(result.freqs, 1)}
    else:
        axes = {"lag": result.lags}
    if result.values.ndim > len(axes):
        names = list(map(as_text, result.channels or ()))
        axes = {"channel": np.array(names), **axes}
    wanted = np.flatnonzero(~np.isnan(result.values))
    with replacing(path) as temporary, open(temporary, "w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow([*axes, *columns])
        for part in slices(len(wanted), 1 << 16):
            where = np.unravel_index(wanted[part], result.values.shape)
            cells = [axis[index] for axis, index in zip(axes.values(), where, strict=True)]
            cells += [array[wanted[part]] for array in columns.values()]
            writer.writerows(zip(*(column.tolist() for column in cells), strict=True))


_WRITERS = {".npz": Result.save, ".nc": _netcdf, ".csv": _csv}
