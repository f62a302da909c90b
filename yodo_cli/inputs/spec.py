"""Read a spec: a TOML file that holds networks, queries, options, gates and goals."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, Union, get_args, get_origin, get_type_hints

from yodo_cli.errors import QueryError
from yodo_cli.inputs.decoding import decode_by_names
from yodo_cli.options import SpecOptions
from yodo_cli.parsing.names import fold, nearest
from yodo_cli.specs import GoalSpec, QuerySpec, Spec
from yodo_cli.text import listing
from yodo_cli.version import __version__

SPEC_VERSION = 1

_QUESTION_KEYS = ("target", "given", "do", "cases", "sweep")
_TOP_LEVEL_OPTIONS = (
    "threshold",
    "values",
    "share",
    "share_equal_rows",
    "slices",
    "per_slice",
    "sample_size",
)
"""Options that are part of the question, and so may also stand at the top of the file."""
_TOP_KEYS = (
    "version",
    "network",
    "networks",
    *_QUESTION_KEYS,
    "fail_if",
    "options",
    "queries",
    "goals",
)
_QUERY_KEYS = ("name", *_QUESTION_KEYS, "threshold", "network")
_GOAL_KEYS = ("want", "given", "do")
_OPTION_TYPES = get_type_hints(SpecOptions)
_TYPE_DESCRIPTIONS = {
    str: "text in quotes",
    int: "a whole number of 0 or more",
    bool: "true or false",
    dict: "a table",
    int | str | None: "a whole number, or text in quotes",
    int | float: "a number",
}


def load_spec(path: Path, encoding: str | None = None) -> Spec:
    """Read a spec, and check its keys and types. Names are checked later, against a network."""
    content, notices = _parse(path, encoding)
    top = _TomlTable(path, "", content)
    version = top.value("version", int)
    if version is not None and version > SPEC_VERSION:
        raise QueryError(
            f"{path} is a spec of version {version}, and this yodo ({__version__}) reads up to "
            f"version {SPEC_VERSION}. Upgrade to a newer yodo."
        )
    top.check_keys((*_TOP_KEYS, *_TOP_LEVEL_OPTIONS))
    networks = _networks(top)
    options = _TomlTable(path, " in [options]", top.value("options", dict) or {})
    options.check_keys(_OPTION_TYPES)
    for key in top.content.keys() & options.content.keys():
        if top.content[key] != options.content[key]:
            raise top.error(f"{key} is set at the top, and otherwise in [options]. Keep one.")
    queries = tuple(_query(table, networks) for table in top.tables("queries", _QUERY_KEYS))
    names = [
        (query.name, network) for query in queries for network in query.networks or networks or [""]
    ]
    for (name, _), count in Counter(names).items():
        if name and count > 1:
            raise top.error(f"two queries have the name '{name}'. Rename one.")
    return Spec(
        path=path,
        networks=networks,
        shared=_question(top),
        queries=queries,
        goals=tuple(map(_goal, top.tables("goals", _GOAL_KEYS))),
        fail_if=top.texts("fail_if"),
        options={
            key: table.option(key)
            for table in (top, options)
            for key in table.content
            if key in _OPTION_TYPES
        },
        notices=tuple(f"{path}: {notice}" for notice in notices),
    )


def _parse(path: Path, encoding: str | None) -> tuple[dict[str, Any], list[str]]:
    import tomllib

    try:
        text, notices, _ = decode_by_names(path.read_bytes(), (), encoding)
        return tomllib.loads(text), notices
    except OSError as error:
        raise QueryError(f"Cannot read the spec {path}: {error.strerror}.") from None
    except UnicodeError as error:
        raise QueryError(f"Cannot read the spec {path}: {error}. Save it as UTF-8.") from None
    except (ValueError, RecursionError) as error:
        raise QueryError(
            f"{path} is not valid TOML: {error}. Put text in straight quotes, "
            "and write paths with forward slashes."
        ) from None


@dataclass(frozen=True)
class _TomlTable:
    """A table of the file, with typed access to its values."""

    path: Path
    where: str
    """Its place in messages, such as " in [options]", or empty for the top level."""
    content: Mapping[str, Any]

    def error(self, message: str) -> QueryError:
        return QueryError(f"{self.path}: {message}")

    def check_keys(self, keys: Collection[str]) -> None:
        for key in self.content:
            if key in keys:
                continue
            if key in _OPTION_TYPES:
                hint = "It belongs under [options]."
            elif key in _TOP_KEYS:
                hint = "It belongs at the top of the file, above the first [heading]."
            elif similar := nearest(key, list(keys)):
                hint = f"Did you mean {similar[0]}?"
            elif similar := nearest(key, list(_OPTION_TYPES)):
                hint = f"Did you mean {similar[0]}, under [options]?"
            else:
                hint = f"The keys there are {listing(list(keys))}."
            raise self.error(f"unknown key '{key}'{self.where}. {hint}")

    def wrong_value(self, key: str, expected: str) -> QueryError:
        return self.error(f"{key}{self.where} must be {expected}, not {self.content[key]!r}.")

    def value(self, key: str, kind: Any) -> Any:
        value = self.content.get(key)
        # In Python, a bool is also an int.
        fits = isinstance(value, kind) and isinstance(value, bool) == (kind is bool)
        if value is not None and (not fits or (kind is int and value < 0)):
            raise self.wrong_value(key, _TYPE_DESCRIPTIONS[kind])
        return value

    def texts(self, key: str) -> tuple[str, ...]:
        value = self.content.get(key, [])
        items = value if isinstance(value, list) else [value]
        if not all(isinstance(item, str) for item in items):
            raise self.wrong_value(key, "text in quotes, or a list of such texts")
        return tuple(items)

    def file(self, key: str) -> Path | None:
        text = self.value(key, str)
        if text is not None and (not text.strip() or "\0" in text):
            raise self.wrong_value(key, "a path")
        # A spec that was written on Windows runs in CI on Linux.
        return None if text is None else self.path.parent / text.replace("\\", "/")

    def option(self, key: str) -> Any:
        """Read an option as its type in `SpecOptions` says."""
        kind = _OPTION_TYPES[key]
        if kind is object:
            return self.content[key]
        if get_origin(kind) is Union:
            [kind, _] = get_args(kind)  # An optional choice, `Literal[...] | None`.
        if is_list := get_origin(kind) is Sequence:
            [kind] = get_args(kind)
        if get_origin(kind) is Literal:
            chosen = self.texts(key) if is_list else [self.content[key]]
            if not all(choice in get_args(kind) for choice in chosen):
                raise self.wrong_value(key, f"one of {listing(get_args(kind))}")
            return list(chosen) if is_list else chosen[0]
        if is_list:
            return list(self.texts(key))
        kinds = set(get_args(kind) or [kind]) - {type(None)}
        if Path in kinds:
            return self.file(key)
        if float in kinds:
            return self.value(key, int | float)
        return self.value(key, kind if len(kinds) > 1 else kinds.pop())

    def tables(self, key: str, keys: Collection[str]) -> list["_TomlTable"]:
        items = self.content.get(key, [])
        if not isinstance(items, list) or not all(isinstance(item, dict) for item in items):
            raise self.error(f"begin each of the {key} with [[{key}]], in double brackets.")
        tables = [
            _TomlTable(self.path, f" in [[{key}]] number {number}", item)
            for number, item in enumerate(items, 1)
        ]
        for table in tables:
            table.check_keys(keys)
        return tables

    def given(self, key: str = "given") -> Mapping[str, object]:
        given = self.content.get(key, {})
        if not isinstance(given, dict):
            raise self.wrong_value(key, 'a table such as { NODE = "STATE" }')
        return given


def _networks(top: _TomlTable) -> dict[str, Path]:
    if "network" in top.content and "networks" in top.content:
        raise top.error("give network or [networks], not both.")
    if not isinstance(top.content.get("networks", {}), dict):
        raise top.wrong_value("networks", 'a table of names and paths, such as { old = "old.bif" }')
    if single := top.file("network"):
        return {single.stem: single}
    table = _TomlTable(top.path, " in [networks]", top.content.get("networks", {}))
    for name in table.content:
        # Each name becomes a folder in the report directory.
        if not name.replace("-", "").replace("_", "").isalnum():
            raise top.error(f"the network name '{name}' may only hold letters, digits, - and _.")
    if len(set(map(fold, table.content))) < len(table.content):
        raise top.error("two names in [networks] differ only in letter case. Rename one.")
    return {name: path for name in table.content if (path := table.file(name))}


def _question(
    table: _TomlTable, name: str | None = None, networks: tuple[str, ...] = ()
) -> QuerySpec:
    """Read the keys that may stand both at the top level and in a query."""
    return QuerySpec(
        name=name,
        networks=networks,
        cases=table.file("cases"),
        sweep=table.texts("sweep"),
        do=table.given("do"),
        threshold=table.value("threshold", int | float),
        targets=table.texts("target"),
        given=table.given(),
    )


def _query(table: _TomlTable, networks: Collection[str]) -> QuerySpec:
    chosen = table.texts("network")
    if not set(chosen) <= set(networks):
        raise table.wrong_value("network", f"a name from [networks] ({listing(list(networks))})")
    return _question(table, table.value("name", str), chosen)


def _goal(table: _TomlTable) -> GoalSpec:
    want = table.value("want", str)
    if want is None:
        raise table.error(f'want is missing{table.where}. Write want = "NODE=STATE <= 0.2".')
    return GoalSpec(want, table.given(), table.given("do"))
