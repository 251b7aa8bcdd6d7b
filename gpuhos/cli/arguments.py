"""The command line's grammar. Options have the library's names."""

from __future__ import annotations

import argparse
import re
from typing import Any, NoReturn

from .. import __version__

_EXAMPLES = {
    "look": "gpuhos look note.wav",
    "bispectrum": "gpuhos bispectrum ecg.csv --fs 360 --smooth 5 -o b.npz --plot b.png",
    "bicoherence": "gpuhos bicoherence sleep.edf --channel 'EEG Fpz-Cz' --bands 1 15 1 15",
    "trispectrum": "gpuhos trispectrum waves.wav --nperseg 128 -o t.nc",
    "wavelets": "gpuhos wavelets probe.npy --fs 1e6 --frame 4096 --show summed --plot w.png",
    "pac": "gpuhos pac task-epo.fif --pair Fz Oz --bands 4 12 30 100 --plot pac.png",
    "delay": "gpuhos delay microphones.wav --pair 0 1 --method 1",
    "power": "gpuhos power task-epo.fif --pair Fz Oz --plot power.png",
    "transfer": "gpuhos transfer probes.csv --pair A B --nperseg 64 --delay 1e-6 --plot t.png",
    "modes": "gpuhos modes wake.npy --fs 100 --nperseg 128 -o modes.npz",
    "features": "gpuhos features night/*.edf --region slow 0.5 8 --frame 3000 -o table.csv",
    "compile": "gpuhos compile",
    "test": "gpuhos test sunspots.csv --json",
    "info": "gpuhos info meg.mat --variable 'data.trial{1}'",
    "doctor": "gpuhos doctor",
}
_PURPOSES = {
    "look": "draw a first figure and list the couplings, with every setting chosen from the file",
    "bispectrum": "estimate the bispectrum",
    "bicoherence": "estimate the squared bicoherence, and find significant couplings",
    "trispectrum": "estimate the spectrum of the fourth cumulant",
    "wavelets": "estimate the wavelet bicoherence, for short or bursty records",
    "pac": "estimate phase-amplitude coupling between pairs of channels",
    "delay": "find the time delay between pairs of channels",
    "power": "correlate the power at each frequency with that at every other",
    "transfer": "fit the linear and quadratic transfer from one channel to another",
    "modes": "find the coupled triads of a field, whose points are the file's channels",
    "features": "write one table of bispectral features for many files",
    "compile": "compile the cpu backend's kernels now, as for a container image",
    "test": "run Hinich's tests of Gaussianity and linearity",
    "info": "list a file's channels, or describe a saved result",
    "doctor": "list the backends and devices, and check each against the direct sum",
}


ESTIMATES = (
    "bispectrum",
    "bicoherence",
    "trispectrum",
    "wavelets",
    "pac",
    "delay",
    "power",
    "transfer",
    "modes",
    "features",
)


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
        if name not in ("doctor", "compile"):
            _add_input(command, is_many=name == "features")
        if name == "test":
            command.add_argument("--smooth", type=int, help="a cell's width in bins")
            command.add_argument("--backend", help="cuda, cpu, numpy or auto")
        if name == "look":
            command.add_argument(
                "--plot", metavar="FILE", help="default: FILE's name and -look.png"
            )
        if name in ESTIMATES:
            _add_estimate(command, name)
            _add_significance(command, name)
            _add_running(command)
            _add_output(command, name)
    return parser


def _add_input(command: argparse.ArgumentParser, *, is_many: bool) -> None:
    if is_many:
        command.add_argument("files", metavar="FILE", nargs="+", help="recordings")
    else:
        command.add_argument(
            "file", metavar="FILE", help="a recording, as text or in a binary format"
        )
    add = command.add_argument_group("input").add_argument
    add(
        "--channel",
        action="append",
        help="a name, a number from 0, a pattern such as 'EEG*', or all; repeat it for several",
    )
    add("--fs", type=float, help="the sampling rate (default: the file's, or else 1)")
    add("--variable", help="the array, sheet or archived file to read")
    add("--delimiter", type=lambda text: "\t" if text in ("tab", r"\t") else text, help="of text")
    add("--decimal", choices=(".", ","), metavar="MARK", help="of text: . or ,")
    add("--encoding", help="of text, such as cp1251")
    add("--skip-rows", type=int, default=0, metavar="N", help="lines of text to pass over")
    add("--empty-rows", choices=("skip", "gap"), help="what an empty row among the samples is")
    add("--time-column", type=_or_false, metavar="NAME", help="or 'none', to ignore the times")


def _add_estimate(command: argparse.ArgumentParser, name: str) -> None:
    group = command.add_argument_group("estimate")

    def add(flag: str, *, only: str = "", but: str = "", **how: Any) -> None:
        if name in (only or name).split() and name not in but.split():
            group.add_argument(flag, **how)

    def count(flag: str, help: str, **how: Any) -> None:
        usual: dict[str, Any] = {"type": int, "metavar": "N", "help": help}
        add(flag, **usual | how)

    whole = "wavelets delay transfer"
    framed = "bispectrum bicoherence wavelets"
    add(
        "--window",
        but="wavelets",
        type=_window,
        help="a taper: hann (default), boxcar, kaiser,8 ...",
    )
    count("--nperseg", "samples in a segment, or auto (default: 256)", but="wavelets", type=_length)
    count("--noverlap", "samples that segments share (default: half)", but="wavelets")
    count("--nfft", "the length of the padded transform", but=whole)
    add("--detrend", type=_or_false, help="constant (default), linear or none")
    add("--prewhiten", action="store_true", help="use the differences of successive samples")
    add("--scaling", but=f"{whole} pac modes", choices=("density", "spectrum"))
    count("--smooth", "average over W bins on each axis", but=f"{whole} power modes", metavar="W")
    count("--step", "keep every S-th bin", but=f"{whole} power modes", metavar="S")
    add(
        "--bands",
        but="delay transfer",
        type=float,
        nargs="+",
        metavar="F",
        help="a low and a high frequency for each axis",
    )
    add("--domain", but="delay transfer power", choices=("principal", "unaliased", "full"))
    add(
        "--nan-policy",
        but="modes",
        choices=("raise", "omit", "split"),
        help="omit drops the segments with a gap; split starts them afresh after each",
    )
    add(
        "--center",
        action="store_true",
        default=None,
        help="take off the evoked response, or the mean segment",
    )
    add(
        "--norm",
        only="bicoherence wavelets features",
        choices=("kim-powers", "haubrich", "hagihira", "threenorm"),
    )
    add("--norm", only="pac", choices=("hagihira", "threenorm", "none"))
    add(
        "--poisson",
        only="bispectrum bicoherence",
        action="store_true",
        default=None,
        help="take off the noise of counts; it needs --window boxcar",
    )
    count("--epochs", "the array's axis of trials, which are pooled", metavar="AXIS")
    count("--trial-length", "cut the recording into trials of N samples, and pool them")
    count("--frame", "follow the estimate through frames of N samples", only=f"{framed} features")
    count("--hop", "samples from frame to frame (default: half a frame)", only=f"{framed} features")
    add("--norm", only="power", choices=("pearson", "none"), help="none gives the fourth cumulant")
    add(
        "--stderr", only="power", action="store_true", default=None, help="give standard errors too"
    )
    add("--method", only="transfer", choices=("least-squares", "ritz"))
    add("--delay", only="transfer", type=float, help="the time or distance between the channels")
    add(
        "--region",
        only="features",
        nargs="+",
        action="append",
        metavar=("NAME", "F"),
        help="a name, then a low and a high frequency for the sum or for each axis; repeat it",
    )
    add(
        "--triple",
        only=framed,
        nargs=3,
        action="append",
        metavar=("X", "Y", "Z"),
        help="the cross form of these channels; repeat it for several",
    )
    add(
        "--pair",
        only="pac delay power transfer",
        nargs=2,
        action="append",
        metavar=("X", "Y"),
        help="two channels; repeat it for several (default: all)",
    )
    add(
        "--antisymmetric",
        only="pac delay",
        action="store_true",
        default=None,
        help="remove what one source that reaches both channels gives",
    )
    add("--method", only="delay", type=_method, choices=(1, 2, 3, 4, "weighted"))
    add("--band", only="delay", type=float, nargs=2, metavar=("LOW", "HIGH"))
    add("--resolution", only="wavelets", type=float, help="the spacing of the frequencies")
    add("--cycles", only="wavelets", type=float, help="fewer follow faster changes (default: 6)")


def _add_significance(command: argparse.ArgumentParser, name: str) -> None:
    if name in ("delay", "power", "transfer", "features"):
        return
    add = command.add_argument_group("significance").add_argument
    add("--peaks", type=int, metavar="N", help="list the N strongest significant couplings")
    add("--level", type=float, default=0.05, help="their false discovery rate (default: 0.05)")
    if name == "modes":
        return
    add("--family", choices=("channel", "all"), default="channel", help="what that rate holds for")
    nulls = ("robust", "blocks") if name == "pac" else ("gaussian", "robust", "blocks")
    add("--null", choices=nulls, help="robust allows for bursts, and blocks for narrow modes too")
    if name in ("bicoherence", "pac"):
        add("--surrogates", type=int, metavar="N", help="test against N surrogates instead")
        add("--method", choices=("phase", "iaaft", "segment", "shuffle"), help="of making them")
        add("--rng", type=int, metavar="SEED", help="for making them")


def _add_running(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("running").add_argument
    add("--dtype", choices=("float32", "float64"))
    add("--backend", help="cuda, cpu, numpy or auto")
    add("--workers", type=int, metavar="N", help="threads (default: one for each core)")
    add("--max-memory", type=_size, metavar="SIZE", help="working memory, such as 512MiB")
    add("--progress", action=argparse.BooleanOptionalAction, help="default: on a terminal")


def _add_output(command: argparse.ArgumentParser, name: str) -> None:
    add = command.add_argument_group("output").add_argument
    if name == "features":
        add("-o", "--output", metavar="FILE", required=True, help="the table to write, as .csv")
        return
    add("-o", "--output", metavar="FILE", help="write .npz, .nc (netCDF) or .csv")
    add("--plot", metavar="FILE", help="draw a figure, such as .png, .pdf or .svg")
    if name != "delay":
        add("--show", choices=("magnitude", "biphase", "summed", "matrix"), help="what to draw")
        add(
            "--zoom", type=float, nargs=2, metavar=("F1", "F2"), help="draw up to these frequencies"
        )


def _length(text: str) -> int | str:
    try:
        return text if text == "auto" else int(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"invalid int value: {text!r}") from None


def _method(text: str) -> int | str:
    return int(text) if text.isdecimal() else text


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
