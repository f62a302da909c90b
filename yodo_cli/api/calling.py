"""What the public functions share: their arguments as `Options`, and errors in Python's terms."""

import os
from collections.abc import Callable, Collection, Iterable
from dataclasses import fields
from functools import wraps
from typing import Any, ParamSpec, TypeVar

from yodo_cli.errors import QueryError
from yodo_cli.options import Options, Reading
from yodo_cli.spelling import in_python, option

P = ParamSpec("P")
R = TypeVar("R")


def public(function: Callable[P, R]) -> Callable[P, R]:
    """Make a function's errors and notices name its arguments, not the command's flags."""

    @wraps(function)
    def call(*arguments: P.args, **keywords: P.kwargs) -> R:
        with in_python():
            return function(*arguments, **keywords)

    return call


def options_of(reading: Reading | None = None, /, **arguments: Any) -> Options:
    """Build the options from a function's arguments.

    None stands for an option's default. An option that takes a list also takes a single value.
    """
    reading = reading or {}
    unknown = [name for name in reading if name not in Reading.__annotations__]
    if unknown:
        raise TypeError(f"There is no argument named '{unknown[0]}'.")
    defaults = {field.name: field.default for field in fields(Options)}
    chosen = {name: value for name, value in {**arguments, **reading}.items() if value is not None}
    for name, value in chosen.items():
        if defaults[name] == ():
            chosen[name] = tuple(value) if _is_several(value) else (value,)
    return Options(**chosen)


def check_sort(sort: str | None, orders: Collection[str]) -> None:
    if sort is not None and sort not in orders:
        raise QueryError(f"{option('sort')} takes one of {', '.join(orders)}, not {sort!r}.")


def _is_several(value: object) -> bool:
    single = isinstance(value, str | os.PathLike) or hasattr(value, "items")
    return isinstance(value, Iterable) and not single
