"""The ``gpuhos`` command."""

from __future__ import annotations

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

    def say(kind: str, message: object) -> None:
        print(f"gpuhos: {kind}: {_in_flags(str(message), vars(arguments))}", file=sys.stderr)

    def show_warning(message: Warning | str, *details: Any, **more: Any) -> None:
        say("warning", message)

    try:
        from . import commands  # NumPy and SciPy load here, so that --help is quick

        with warnings.catch_warnings():
            warnings.showwarning = show_warning
            return commands.run(arguments)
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


def _in_flags(message: str, options: dict[str, Any]) -> str:
    """One printable line, with ``name=value`` written as the flag that sets it."""

    def flag(match: re.Match[str]) -> str:
        if match[1] not in options:
            return match[0]
        value = " none" if match[2] == "False" else "" if match[3] is not None else " "
        return f"--{match[1].replace('_', '-')}{value}"

    message = re.sub(
        r"(?<![\w/.'])([a-z_]+)=(False)?(?=([ ;,]|$)|)", flag, " ".join(message.split())
    )
    return printable(message)
