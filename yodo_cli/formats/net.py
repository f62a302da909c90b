"""The parser of NET, the format of Hugin and SamIam."""

import re
from dataclasses import dataclass, replace
from functools import partial

from yodo_cli.formats import draft
from yodo_cli.formats.draft import (
    CONTINUOUS,
    BlankTable,
    Definition,
    Draft,
    FlatTable,
    UnreadableTable,
    Variable,
)
from yodo_cli.formats.faults import FaultLog
from yodo_cli.formats.scanner import (
    C_COMMENT,
    STRING,
    Scanner,
    display_name,
    list_items,
    read_attributes,
    table_location,
    without_comments,
)
from yodo_cli.formats.words import (
    fill_names,
    find_name,
    interval_names,
    join_spaced_names,
    name_index,
    name_list_readings,
    unquote,
)
from yodo_cli.model.network import CPT, DECISION, UTILITY
from yodo_cli.text import listing

_COMMENT = re.compile(rf"(?P<keep>{STRING})|%[^\n]*+|{C_COMMENT}")
# pgmpy and bnlearn write potential ( Humidity (%) ) {, which with a comment would be left open.
_PERCENT_IN_NAME = re.compile(
    r"^potential \((?:[ \t]*+[^\s{}%])*+(?<!\))[ \t]*+%(?:[ \t]*+[^\s{}])*+(?<=\))\s*+\{", re.M
)
_COMMENT_OUTSIDE_NAMES = re.compile(
    rf"(?P<keep>{STRING}|^(?:node|potential) [^\n{{]*+)|%[^\n]*+|{C_COMMENT}", re.M
)
# aGrUM puts no quotes around states, even around (0, 10].
_INTERVAL = r'[][(][^][()",]++,[^][()",]++[][)]'
_BARE_INTERVALS = re.compile(rf"\((?:\s*+{_INTERVAL})++\s*+\)\s*+")
_KINDS = {"node": CPT, "decision": DECISION, "utility": UTILITY, "function": "function"}
_BLOCK_START = re.compile(
    rf"\b(?:(?:(?:discrete|continuous)\s++)?(?:{'|'.join(_KINDS)})\s++[^\s{{}};]++\s*+\{{"
    r"|potential\s*+\()",
    re.I,
)
_NAME = re.compile(r'("[^"\n]*+"|[^{};\n]++)\s*+\{')
_FAMILY = re.compile(r"\([^{};]*+")
_CLASS_ATTRIBUTE = re.compile(rf'\w++\s*+=(?:{STRING}|[^;{{}}"]++)*+;')
_RUNTIME_DOMAIN = "In Hugin, create a runtime domain and save that as NET."
_UNSUPPORTED_BLOCKS = {
    "instance": f"this is an instance of a class, which yodo does not expand. {_RUNTIME_DOMAIN}",
    "temporal": "this is a dynamic network from Hugin. Unroll it there and save the result.",
}


@dataclass
class _NetParser:
    scanner: Scanner
    result: Draft
    in_class: bool = False
    class_ended: bool = False


def parse(text: str, log: FaultLog) -> Draft:
    result = Draft(recall="limited")
    comment = _COMMENT_OUTSIDE_NAMES if _PERCENT_IN_NAME.search(text) else _COMMENT
    parser = _NetParser(Scanner(without_comments(text, comment, log), log), result)
    parser.scanner.read_blocks(partial(_read_block, parser), _BLOCK_START)
    if parser.in_class and not log.faults:
        log.fault(parser.scanner.line, "the class lacks its closing '}'. Is the file cut short?")
    join_spaced_names(result, _split_names, log)
    _resolve_missing_tables(result, log)
    return result


def _resolve_missing_tables(result: Draft, log: FaultLog) -> None:
    """Mark nodes that have only an expression, and give a blank table to those with nothing."""
    with_expression = {
        definition.child: definition.body
        for definition in result.definitions
        if definition.location and definition.location.computed
    }
    defined = name_index(definition.child for definition in result.definitions)
    for position, variable in enumerate(result.variables):
        if variable.kind == CPT and isinstance(with_expression.get(variable.name), BlankTable):
            result.variables[position] = replace(variable, kind=draft.EQUATION)
        elif variable.kind == CPT and find_name(variable.name, defined) is None:
            result.definitions.append(Definition(variable.name, (), variable.line, BlankTable()))
    names = (variable.name for variable in result.variables if variable.kind in (CPT, UTILITY))
    if with_both := [name for name in names if isinstance(with_expression.get(name), FlatTable)]:
        log.notice(
            f"Used the saved tables, not the expressions, of {listing(with_both)}. "
            "If an expression has changed, let Hugin generate its table again."
        )


def _split_names(text: str) -> list[str]:
    return next(name_list_readings(text))


def _read_block(parser: _NetParser) -> None:
    """Read one block. A file may also be one class, which holds the same blocks."""
    scanner = parser.scanner
    line = scanner.line
    if parser.in_class and scanner.accept(_CLASS_ATTRIBUTE):
        return
    if parser.in_class and scanner.skip("}"):
        parser.in_class = False
        parser.class_ended = True
        return
    rare = (*_KINDS, *_UNSUPPORTED_BLOCKS, "class", "discrete", CONTINUOUS)
    keyword = scanner.keyword("net", "node", "potential", rare=rare)
    if keyword in _UNSUPPORTED_BLOCKS:
        scanner.log.refuse(line, _UNSUPPORTED_BLOCKS[keyword])
    if keyword == "class":
        if parser.in_class or parser.class_ended or parser.result.variables:
            scanner.log.refuse(line, f"the file has more than one class. {_RUNTIME_DOMAIN}")
        scanner.require(_NAME, "a name and '{'")
        parser.in_class = True
    elif keyword == "net":
        if not scanner.skip("{"):
            scanner.require(_NAME, "'{'")
        read_attributes(scanner, ())
    elif keyword == "potential":
        _read_potential(scanner, line, parser.result)
    else:
        kind = _KINDS[keyword if keyword in _KINDS else scanner.keyword(*_KINDS)]
        _read_node(scanner, line, CONTINUOUS if keyword == CONTINUOUS else kind, parser.result)


def _read_node(scanner: Scanner, line: int, kind: str, result: Draft) -> None:
    """Read a node's block. After a fault the node stays declared, without states."""
    name = scanner.node = unquote(scanner.require(_NAME, "a name and '{'")[1])
    result.variables.append(Variable(name, line, None, kind))
    attributes = read_attributes(scanner, ("states", "state_values", "subtype", "label"))
    subtype = attributes["subtype"].text.strip().lower() if "subtype" in attributes else ""
    values = list_items(attributes.get("state_values"), scanner)
    if "states" in attributes and _BARE_INTERVALS.fullmatch(attributes["states"].text):
        labels = re.findall(_INTERVAL, attributes["states"].text[1:])
    else:
        labels = list_items(attributes.get("states"), scanner)
    result.variables[-1] = Variable(
        name,
        line,
        _state_names(labels, subtype, values),
        kind,
        display_name(attributes.get("label")),
        bounds=values if subtype == "interval" else (),
        closed="low",
        levels=values if subtype in ("number", "") else (),
    )


def _state_names(labels: list[str], subtype: str, values: list[str]) -> tuple[str, ...]:
    """Name the states. Hugin leaves the labels of numbers, intervals and truth values empty."""
    if labels.count("") == 1 < len(labels) and not values and subtype != "boolean":
        return tuple(labels)  # The one unnamed state is named during validation, with a notice.
    if subtype == "interval":
        values = interval_names(values)
    return fill_names(labels, ["false", "true"] if subtype == "boolean" else values)


def _read_potential(scanner: Scanner, line: int, result: Draft) -> None:
    """Read a node's parents and table."""
    head = scanner.require(_FAMILY, "( CHILD | PARENTS )")[0].rstrip()
    child, _, parents = head[1:].removesuffix(")").partition("|")
    child = scanner.node = " ".join(_split_names(child))
    if not child or not head.endswith(")"):
        scanner.fail(line, "expected potential ( CHILD | PARENTS ) and then '{'.")
    definition = Definition(child, tuple(_split_names(parents)), line, UnreadableTable())
    result.definitions.append(definition)
    scanner.require_symbol("{")
    attributes = read_attributes(scanner, ("data", "model_data", "experience"))
    computed = "model_data" in attributes and bool(re.search(r"\w", attributes["model_data"].text))
    numbers = {
        name: attribute.numbers(comma_separated=False) for name, attribute in attributes.items()
    }
    if "data" in attributes and attributes["data"].empty:
        del numbers["data"]
    result.definitions[-1] = replace(
        definition,
        body=numbers.get("data") or BlankTable(),
        location=table_location(attributes.get("data"), scanner, computed),
        experience=numbers.get("experience"),
    )
