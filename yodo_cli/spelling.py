"""How a message names an option: as a flag on the command line, and as an argument in Python.

A message never holds a flag as text. It calls `option`, so nothing has to be rewritten later, and a
user's own text stays as it is even if it looks like a flag.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from typing import Any, TypeVar

T = TypeVar("T")

_IN_PYTHON = ContextVar("in_python", default=False)


def option(name: str, value: object = None, python: object = None) -> str:
    """Name an option, with a `value` if one is given. True stands for a switch.

    `python` is the value as Python takes it, where that is written differently.

    >>> option("memory_limit"), option("scope", "table"), option("normalize", True)
    ('--memory-limit', '--scope table', '--normalize')
    >>> with in_python():
    ...     option("scope", "table"), option("given", "A=a", {"A": "a"})
    ("scope='table'", "given={'A': 'a'}")
    """
    if _IN_PYTHON.get():
        return name if value is None else f"{name}={(value if python is None else python)!r}"
    flag = "--" + name.replace("_", "-")
    return flag if value is None or value is True else f"{flag} {value}"


def node_option(name: str, node: str, value: object = "STATE") -> str:
    """Name an option that gives a node a value, such as `--given RISK=STATE`."""
    return option(name, f"{node}={value}", {node: value})


@contextmanager
def in_python(flag: bool = True) -> Iterator[None]:
    """Name options as arguments within this block."""
    token = _IN_PYTHON.set(flag)
    try:
        yield
    finally:
        _IN_PYTHON.reset(token)


def with_this_spelling(task: Callable[[Any], T]) -> Callable[[Any], T]:
    """Carry the present spelling to the thread or the machine that will run a task."""
    return partial(_spelled, _IN_PYTHON.get(), task)


def _spelled(flag: bool, task: Callable[[Any], T], argument: object) -> T:
    with in_python(flag):
        return task(argument)


class OptionNames(dict[str, str]):
    """Lets a template of `str.format` name an option as `{option[memory_limit]}`."""

    def __missing__(self, name: str) -> str:
        return option(name)
