"""The command line's grammar. Options have the library's names."""

from __future__ import annotations

import argparse
import re
from typing import Any, NoReturn

from .. import __version__

_EXAMPLES = {
    "bispectrum": "gpuhos bispectrum ecg.csv --fs 360 --smooth 5 -o b.npz --plot b.png",
    "bicoherence": "gpuhos bicoherence sleep.edf --channel 'EEG Fpz-Cz' --bands 1 15 1 15",
    "trispectrum": "gpuhos trispectrum waves.wav --nperseg 128 -o t.nc",
    "test": "gpuhos test sunspots.csv --json",
    "info": "gpuhos info meg.mat --variable 'data.trial{1}'",
    "doctor": "gpuhos doctor",
}
_PURPOSES = {
    "bispectrum": "estimate the bispectrum",
    "bicoherence": "estimate the squared bicoherence, and find significant couplings",
    "trispectrum": "estimate the spectrum of the fourth cumulant",
    "test": "run Hinich's tests of Gaussianity and linearity",
    "info": "list a file's channels, or describe a saved result",
    "doctor": "list the backends and devices, and check each against the direct sum",
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"gpuhos: error: {' '.join(message.split())}; see {self.prog} --help\n")


def make_parser() -> argparse.ArgumentParser:
    style: dict[str, Any] = {
        "formatter_class": argparse.RawDescriptionHelpFormatter,
        "allow_abbrev": False,
    }
    parser = _Parser(
        prog="gpuhos",
        description="Higher-order spectra of a recording.",
        epilog="examples:\n  " + "\n  ".join(_EXAMPLES.values()),
        **style,
    )
    parser.add_argument("--version", action="version", version=f"gpuhos {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, purpose in _PURPOSES.items():
        epilog = f"example:\n  {_EXAMPLES[name]}"
        command = commands.add_parser(
            name, help=purpose, description=purpose, epilog=epilog, **style
        )
        command.add_argument("--json", action="store_true", help="print the summary as JSON")
        if name != "doctor":
            _add_input(command)
        if name == "test":
            command.add_argument("--smooth", type=int, help="a cell's width in bins")
            command.add_argument("--backend", help="cuda, cpu, numpy or auto")
        if name in ("bispectrum", "bicoherence", "trispectrum"):
            _add_estimate(command, name)
    return parser


def _add_input(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "file", metavar="FILE", help="text, NumPy, WAV, FLAC, EDF, BDF, MATLAB or HDF5"
    )
    add = command.add_argument_group("input").add_argument
    add("--channel", action="append", help="a name, or a number from 0; repeat it for several")
    add("--fs", type=float, help="the sampling rate (default: the file's, or else 1)")
    add("--variable", help="the array to read from .npz, MATLAB or HDF5")
    add("--delimiter", type=lambda text: "\t" if text in ("tab", r"\t") else text, help="of text")
    add("--decimal", choices=(".", ","), metavar="MARK", help="of text: . or ,")
    add("--encoding", help="of text, such as cp1251")
    add("--skip-rows", type=int, default=0, metavar="N", help="lines of text to pass over")
    add("--empty-rows", choices=("skip", "gap"), help="what an empty row among the samples is")
    add("--time-column", type=_or_false, metavar="NAME", help="or 'none', to ignore the times")


def _add_estimate(command: argparse.ArgumentParser, name: str) -> None:
    add = command.add_argument_group("estimate").add_argument
    add("--window", type=_window, help="a taper: hann (default), boxcar, kaiser,8 ...")
    add("--nperseg", type=int, metavar="N", help="samples in a segment (default: 256)")
    add("--noverlap", type=int, metavar="N", help="samples that segments share (default: half)")
    add("--nfft", type=int, metavar="N", help="the length of the padded transform")
    add("--detrend", type=_or_false, help="constant (default), linear or none")
    add("--scaling", choices=("density", "spectrum"))
    add("--smooth", type=int, metavar="W", help="average over W bins on each axis")
    add("--step", type=int, metavar="S", help="keep every S-th bin")
    add(
        "--bands",
        type=float,
        nargs="+",
        metavar="F",
        help="a low and a high frequency for each axis",
    )
    add("--domain", choices=("principal", "unaliased", "full"))
    add("--nan-policy", choices=("raise", "omit"), help="omit drops the segments with a gap")
    if name == "bicoherence":
        add("--norm", choices=("kim-powers", "haubrich", "hagihira", "threenorm"))

    add = command.add_argument_group("running").add_argument
    add("--dtype", choices=("float32", "float64"))
    add("--backend", help="cuda, cpu, numpy or auto")
    add("--workers", type=int, metavar="N", help="threads (default: one for each core)")
    add("--max-memory", type=_size, metavar="SIZE", help="working memory, such as 512MiB")
    add("--progress", action=argparse.BooleanOptionalAction, help="default: on a terminal")

    add = command.add_argument_group("output").add_argument
    add("-o", "--output", metavar="FILE", help="write .npz, .nc (netCDF) or .csv")
    add("--plot", metavar="FILE", help="draw a figure, such as .png, .pdf or .svg")
    add("--peaks", type=int, metavar="N", help="list the N strongest significant couplings")
    add("--level", type=float, default=0.05, help="their false discovery rate (default: 0.05)")


def _or_false(text: str) -> str | bool:
    return text.lower() not in ("none", "false") and text


def _window(text: str) -> str | tuple[Any, ...]:
    name, *parameters = text.split(",")
    return (name, *map(float, parameters)) if parameters else name


def _size(text: str) -> int:
    match = re.fullmatch(r"(\d+\.?\d*(?:e\d+)?) ?(?:([kmgt])(i?))?b?", text.lower())
    if not match:
        raise argparse.ArgumentTypeError(f"{text!r} is not a size such as 512MiB")
    power = " kmgt".index(match[2] or " ")
    return int(float(match[1]) * (1024 if match[3] else 1000) ** power)
