"""Public functions that accept exactly the options that their annotations list."""

from __future__ import annotations

import difflib
import inspect
from collections.abc import Callable, Collection, Mapping
from functools import wraps
from typing import Any, TypeVar, cast, get_args

from ..backends import borrowing
from ..base.checks import shown
from . import docstrings
from .option_groups import DEFAULTS

Function = TypeVar("Function", bound=Callable[..., Any])

_OTHER_LIBRARIES_NAMES = {
    **dict.fromkeys(["sfreq", "srate", "rate", "samprate", "sampling_freq", "sample_rate"], "fs"),
    **dict.fromkeys(["n_jobs", "threads"], "workers"),
    **dict.fromkeys(["channel", "channels"], "picks"),
    "overlap": "noverlap",
    "taper": "window",
    "trials": "epochs",
}


def public(function: Function) -> Function:
    """Spell out ``**options: Unpack[Group]`` in the signature, and refuse any other keyword."""
    signature = _spelt_out(function)
    accepted = [name for name in signature.parameters if name != "self"]

    @wraps(function)
    def checked(*arguments: Any, **keywords: Any) -> Any:
        refuse_unknown(keywords, accepted)
        with borrowing.returned():
            return function(*arguments, **keywords)

    vars(checked)["__signature__"] = signature
    checked.__doc__ = docstrings.completed(function.__doc__, accepted)
    return cast("Function", checked)


def _spelt_out(function: Callable[..., Any]) -> inspect.Signature:
    signature = inspect.signature(function)
    parameters = dict(signature.parameters)
    if options := parameters.pop("options", None):
        (group,) = get_args(eval(options.annotation, function.__globals__))
        for name in filter(group.__annotations__.__contains__, DEFAULTS):
            annotation = group.__annotations__[name].__forward_arg__
            parameters[name] = inspect.Parameter(
                name, inspect.Parameter.KEYWORD_ONLY, default=DEFAULTS[name], annotation=annotation
            )
    return signature.replace(parameters=list(parameters.values()))


def refuse_unknown(
    options: Mapping[str, Any], accepted: Collection[str], where: str = "here"
) -> None:
    for name, value in options.items():
        if name not in accepted:
            raise TypeError(
                f"{name}={shown(value)} is not an option {where}; {_remedy(name, accepted)}"
            )


def _remedy(name: str, accepted: Collection[str]) -> str:
    if name in DEFAULTS:  # it is spelt right, and means nothing to this call
        return "leave it out"
    if _OTHER_LIBRARIES_NAMES.get(name) in accepted:
        return f"did you mean {_OTHER_LIBRARIES_NAMES[name]}?"
    if nearest := difflib.get_close_matches(name, accepted, 1):
        return f"did you mean {nearest[0]}?"
    return f"use {', '.join(accepted)}"
