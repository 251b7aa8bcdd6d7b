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

from .arguments import make_parser
from .terminal import printable

_USAGE_ERROR, _INTERRUPTED = 2, 130


def main(argv: Sequence[str] | None = None) -> int:
    arguments = make_parser().parse_args(argv)
    if argv is None:  # the process is ours, and collecting would only search imported modules
        gc.set_threshold(100_000)
        atexit.register(gc.freeze)

    flags = {*vars(arguments), "trial_length", "channel"}
    if arguments.command == "look":
        flags |= {"nperseg", "null", "nan_policy", "smooth", "window"}
    notes: list[str] = []

    def say(kind: str, message: object) -> None:
        print(f"gpuhos: {kind}: {_in_flags(str(message), flags)}", file=sys.stderr)

    def show_warning(message: Warning | str, category: type, *details: Any, **more: Any) -> None:
        if category is SignificanceWarning:
            notes.append(str(message))
        else:
            say("warning", message)

    try:
        # NumPy and SciPy load here, so that --help is quick.
        from ..statistics.assumptions import SignificanceWarning
        from . import commands, reports

        with warnings.catch_warnings():
            warnings.showwarning = show_warning
            warnings.simplefilter("always", SignificanceWarning)
            report = commands.run(arguments)
        if "notes" in report:
            report["notes"] = [_in_flags(n, flags) for n in dict.fromkeys(report["notes"] + notes)]
        print(reports.as_json(report) if arguments.json else reports.as_text(report))
        return int(any(row["status"] == "wrong" for row in report.get("backends", ())))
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
    """One printable line, with ``name=value`` written as the flag that sets it."""

    def flag(match: re.Match[str]) -> str:
        if match[1] not in options:
            return match[0]
        value = " none" if match[2] == "False" else "" if match[3] is not None else " "
        return f"--{match[1].replace('_', '-')}{value}"

    message = message.replace("as with numpy.diff(x)", "with prewhiten=")
    message = message.replace("('kaiser', 30)", "kaiser,30")
    message = re.sub(
        r"(?<![\w/.'])([a-z_]+)=(False)?(?=([ ;,]|$)|)", flag, " ".join(message.split())
    )
    return printable(message)
