"""The ``gpuhos`` command."""

from __future__ import annotations

import atexit
import gc
import os
import re
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from ..base.text import printable
from .arguments import make_parser

_USAGE_ERROR = 2
_INTERRUPTED = 130
_ADVICE = {"red spectrum": "use --prewhiten"}
"""For each kind of warning whose remedy is not the same on the command line."""
_OPTION = re.compile(
    r"(?<![\w/.'])(?P<name>[a-z_]+)=(?P<value>False|True|\('\w+', [\d.]+\)|(?=[ ;,]|$))?"
)


def main(argv: Sequence[str] | None = None) -> int:
    arguments = make_parser().parse_args(argv)
    if argv is None:  # the process is ours, and collecting would only search imported modules
        gc.set_threshold(100_000)
        atexit.register(gc.freeze)

    flags = {*vars(arguments), "trial_length", "channel"}
    if arguments.command == "look":
        flags |= {
            "nperseg",
            "null",
            "nan_policy",
            "smooth",
            "window",
            "detrend",
            "center",
            "poisson",
        }
    notes: list[str] = []

    def say(kind: str, message: object) -> None:
        print(f"gpuhos: {kind}: {_in_flags(str(message), flags)}", file=sys.stderr)

    def show_warning(message: Warning | str, category: type, *details: Any, **more: Any) -> None:
        if isinstance(message, SignificanceWarning):
            notes.append(f"{message.problem}; {_ADVICE.get(message.kind, message.advice)}")
        else:
            say("warning", message)

    try:
        # NumPy and SciPy load here, so that --help is quick.
        from ..statistics.doubts import SignificanceWarning
        from . import commands, reports

        with warnings.catch_warnings():
            warnings.showwarning = show_warning
            warnings.simplefilter("always", SignificanceWarning)
            report = commands.run(arguments)
        if report.get("tentative"):  # its first note says so already
            notes[:] = [note for note in notes if "tentative" not in note]
        if "notes" in report:
            report["notes"] = [_in_flags(n, flags) for n in dict.fromkeys(report["notes"] + notes)]
        print(reports.as_json(report) if arguments.json else reports.as_text(report))
        is_wrong = any(row["status"] == "wrong" for row in report.get("backends", ()))
        return int(is_wrong or "failures" in report)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except OSError as error:
        say("error", f"{error.filename}: {error.strerror}" if error.filename else error)
    except (ValueError, TypeError, MemoryError, ImportError, RuntimeError) as error:
        say("error", error)
    except KeyboardInterrupt:
        return _INTERRUPTED
    return _USAGE_ERROR


def _in_flags(message: str, options: set[str]) -> str:
    """One printable line, with Python's ``name=value`` spelt as the flag that sets it."""

    def flag(match: re.Match[str]) -> str:
        if match["name"] not in options:
            return match[0]
        name = "--" + match["name"].replace("_", "-")
        value = match["value"]
        if value is None:  # any other value follows as it is
            return f"{name} "
        if value in ("", "True"):
            return name
        return f"{name} none" if value == "False" else f"{name} " + re.sub(r"[()' ]", "", value)

    message = " ".join(message.split()).replace(" picks=", " channel=")
    return printable(_OPTION.sub(flag, message))
