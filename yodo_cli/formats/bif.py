"""The parser of BIF, and of DSC, which differs from it in a few keywords."""

import re
from dataclasses import dataclass, field, replace
from functools import partial

from yodo_cli.formats.draft import (
    Definition,
    Draft,
    FlatTable,
    LabelledRows,
    TableBody,
    UnreadableTable,
    Variable,
)
from yodo_cli.formats.faults import FaultLog
from yodo_cli.formats.scanner import C_COMMENT, Scanner, without_comments
from yodo_cli.formats.words import (
    between_commas,
    find_name,
    name_index,
    name_list_readings,
    unquote,
)
from yodo_cli.text import counted, listing

_QUOTED = r'"[^"\n]*+"'
# The two slashes of http://... do not start a comment.
_COMMENT = re.compile(rf"(?P<keep>{_QUOTED}|://[^\s;,]*+)|{C_COMMENT}")
_BLOCK_START = re.compile(r"\b(?:(?:variable|node)\s++[^\s{};,]++\s*+\{|probability\s*+\()", re.I)
_REMARK = re.compile(r"[#%][^\n]*+")
_HEAD = re.compile(rf"((?:{_QUOTED}|[^{{}};])*+)")
_STATEMENT = re.compile(rf"((?:{_QUOTED}|[^{{}};\"]++|\")*+)(?:;|(?=\}}))")
# A property that lacks its semicolon must not swallow the statement on the next line.
_PROPERTY_TEXT = (
    rf'(?:\s*+"[^"{{}}]*+"\s*+;|(?:{_QUOTED}|\{{[^{{}}\n]*+\}}|[^;}}\n]'
    r"|\n(?![^\S\n]*+(?:\(|(?:table|default|type|variable|probability)\b)))*+;?)"
)
_PROPERTY = re.compile(rf"property\b{_PROPERTY_TEXT}", re.I)
_OBSERVED = re.compile(r'property[\s"]*+observed\b', re.I)
_ATTRIBUTE = re.compile(rf"(?!type\b)(\w++)\s*+(?:[:=]|is\b)({_PROPERTY_TEXT})", re.I)
_TYPE = re.compile(r"type\b[\s:=]*+(\w++)", re.I)
_COUNT = re.compile(r"\[\s*+(\d{1,9})\s*+\]")
_STATES = re.compile(rf"[:=]?\s*+\{{((?:{_QUOTED}|[^{{}}])*+)\}}")
_ENTRY = re.compile(r"(table|default)(?![^\W\d])\s*+[:=]?", re.I)
_FUNCTION = re.compile(r"(?:function|type)\s*+(?:[:=]|is\b)\s*+\w++\s*+;", re.I)
_FUNCTION_TABLE = UnreadableTable("its rows are the terms of a function, such as max.")
# In a label such as ([0;10), a;b) a semicolon does not end the row.
_ROW_WITH_SEMICOLONS = re.compile(r'([^{}"\n]{0,1000}?\)[\s:=]*+[-+.\d][-+.\deE,\s]*+);')
_RUN_ON_ROW = re.compile(r"\)[\s:=]*+[\d.][^()]*+\(")
_NUMBER_START = re.compile(r"(?=[-+.\d])")

_NETWORK_NAME = re.compile(rf"(?:{_QUOTED}|(?!\b(?:node|variable)\s++\S++\s*+\{{)[^{{}};\n])*+")


@dataclass(frozen=True)
class _BifParser:
    scanner: Scanner
    dsc: bool
    variables: list[Variable] = field(default_factory=list)
    tables: list[tuple[str, int, TableBody | None]] = field(default_factory=list)
    """(header, line, body). A header can be split into names only once all are declared."""


def parse(text: str, log: FaultLog, dsc: bool = False) -> Draft:
    if "//" in text or "/*" in text:
        text = without_comments(text, _COMMENT, log)
    parser = _BifParser(Scanner(text, log), dsc)
    parser.scanner.read_blocks(partial(_read_block, parser), _BLOCK_START)
    index = name_index(variable.name for variable in parser.variables)
    definitions = []
    for header, line, body in parser.tables:
        if family := _header_names(header, index):
            definitions.append(Definition(family[0], tuple(family[1:]), line, body))
        else:
            log.fault(line, "this table names no node. Write probability ( CHILD | PARENTS ).")
    for definition in definitions:
        if (
            definition.body is _FUNCTION_TABLE
            and (position := find_name(definition.child, index)) is not None
        ):
            parser.variables[position] = replace(parser.variables[position], kind="function")
    return Draft(parser.variables, definitions)


def _read_block(parser: _BifParser) -> None:
    """Read one block at the top level of the file."""
    scanner = parser.scanner
    if scanner.accept(_REMARK) or scanner.accept(_PROPERTY):
        return
    line = scanner.line
    if parser.dsc:
        keyword = scanner.keyword("node", "probability", rare=("belief", "network", "properties"))
    else:
        keyword = scanner.keyword("network", "variable", "probability")
    if keyword == "probability":
        _read_probability(parser, line)
    elif keyword in ("variable", "node"):
        _read_variable(parser, line)
    else:
        _skip_network(scanner)


def _skip_network(scanner: Scanner) -> None:
    """Skip the `network` block, which holds no probabilities."""
    scanner.accept(_NETWORK_NAME)
    if scanner.skip("{"):
        while not scanner.skip("}"):
            if not (scanner.accept(_PROPERTY) or scanner.accept(_ATTRIBUTE)):
                scanner.require(_STATEMENT, "a property or '}'")


def _read_variable(parser: _BifParser, line: int) -> None:
    """Read a variable's block. After a fault the variable stays declared, without states."""
    scanner = parser.scanner
    name = scanner.node = unquote(scanner.require(_HEAD, "a name")[1])
    if "\n" in name:
        scanner.node = name = name.partition("\n")[0].strip()
        parser.variables.append(Variable(name, line, None))
        scanner.fail(line, f"expected '{{' after the name {name}.")
    parser.variables.append(Variable(name, line, None))
    scanner.require_symbol("{")
    states = label = None
    observed = False
    while not scanner.skip("}"):
        if scanner.skip(";"):
            continue
        if property_match := scanner.accept(_PROPERTY):
            observed = observed or bool(_OBSERVED.match(property_match[0]))
        elif attribute := scanner.accept(_ATTRIBUTE):
            if attribute[1].lower() == "name":
                label = unquote(attribute[2].rstrip(";"))
        elif states is None:
            states = _read_states(scanner)
            parser.variables[-1] = Variable(name, line, states)
        else:
            scanner.fail_expecting("a property or '}'")
    parser.variables[-1] = Variable(name, line, states or (), label=label, observed=observed)


def _read_states(scanner: Scanner) -> tuple[str, ...]:
    """Read `type discrete [ 2 ] { yes, no }`."""
    line = scanner.line
    kind = scanner.require(_TYPE, "'type discrete'")[1]
    if kind.lower() != "discrete":
        scanner.fail(line, f"{scanner.node} has the type {kind}. yodo reads only discrete nodes.")
    count = scanner.accept(_COUNT)
    text = scanner.require(_STATES, "a list of states such as [ 2 ] { yes, no }")[1]
    # Three states such as { , very low, high } would also be three words.
    if count and '"' not in text and len(states := between_commas(text)) == int(count[1]):
        return tuple(states)
    for states in name_list_readings(text):
        if count is None or len(states) == int(count[1]):
            return tuple(states)
    states = next(name_list_readings(text))
    scanner.fail(
        line,
        f"{scanner.node} declares {counted(int(count[1]) if count else 0, 'state')} "
        f"but lists {len(states)}: {listing(states)}. Correct the count or the list.",
    )


def _read_probability(parser: _BifParser, line: int) -> None:
    """Read a table's header and body."""
    scanner = parser.scanner
    head = scanner.require(_HEAD, "( CHILD | PARENTS )")[1].strip()
    header = head[1:-1] if head.startswith("(") and head.endswith(")") else head
    if head.startswith("(") and not head.endswith(")"):
        header = head[1:].partition("\n")[0].partition(")")[0]
        parser.tables.append((header, line, UnreadableTable()))
        scanner.fail(line, "expected probability ( CHILD | PARENTS ) and then '{'.")
    scanner.node = unquote(header.partition("|")[0]) if "|" in header else None
    if not scanner.node:
        names = next(name_list_readings(header))
        scanner.node = names[0] if names else None
    # The table stays unreadable if a fault ends this block.
    parser.tables.append((header, line, UnreadableTable()))
    scanner.require_symbol("{")
    body = _read_plain_rows(scanner, parser.dsc) or _read_statements(scanner, parser.dsc)
    parser.tables[-1] = (header, line, body)


def _header_names(header: str, known: dict[str, int]) -> list[str]:
    """Split a table's header into the child and its parents, as best fits the declared names."""

    def count_unknown(names: list[str]) -> int:
        return sum(find_name(name, known) is None for name in names)

    child, bar, parents = header.partition("|")
    # Only a writer that separates names by commas leaves spaces inside them.
    comma_separated = [unquote(child), *(between_commas(parents) if bar else ())]
    if not count_unknown(comma_separated):
        return comma_separated
    candidates = [next(name_list_readings(header))]
    if not candidates[0] or not child.strip():
        return []
    if not count_unknown(candidates[0]) and (
        not bar or find_name(unquote(child), known) == find_name(candidates[0][0], known)
    ):
        return candidates[0]
    candidates += [[unquote(child), *others] for others in name_list_readings(parents)]
    return min(candidates, key=count_unknown)


def _read_plain_rows(scanner: Scanner, numbered: bool) -> LabelledRows | None:
    """A fast path for `_read_statements`. Return None unless the body is only labelled rows."""
    brace = scanner.text.find("}", scanner.position)
    if brace < 0 or not scanner.text.startswith("(", scanner.position):
        return None
    text = scanner.text[scanner.position : brace]
    if '"' in text or "{" in text:
        return None
    *statements, rest = text.split(";")
    if rest.strip() or not statements:
        return None
    heads, closings, numbers = zip(*(row.partition(")") for row in statements), strict=True)
    prefixes, openings, labels = zip(*(head.partition("(") for head in heads), strict=True)
    if "".join(prefixes).strip() or not (all(openings) and all(closings)):
        return None
    if any("(" in part or ")" in part for part in ("".join(labels), "".join(numbers))):
        return None
    if ":" in text or "=" in text:
        numbers = tuple(map(_without_assignment_sign, numbers))
    first_line = scanner.line
    scanner.move_to(brace + 1)

    def lines() -> list[int]:
        row_lines = []
        line = first_line
        for piece in text.split("(")[1:]:
            row_lines.append(line)
            line += piece.count("\n")
        return row_lines

    return LabelledRows(labels, numbers, lines, numbered=numbered)


def _without_assignment_sign(text: str) -> str:
    """Drop the colon or equals sign that may precede a row's numbers."""
    return text.lstrip().removeprefix(":").removeprefix("=")


def _read_statements(scanner: Scanner, dsc: bool) -> TableBody | None:
    """Read a table's body statement by statement. Return None if it is empty."""
    labels = []
    numbers = []
    lines = []
    by_keyword: dict[str, FlatTable] = {}
    is_function = False
    while not scanner.skip("}"):
        line = scanner.line
        if scanner.skip(";") or scanner.accept(_PROPERTY):
            continue
        if scanner.accept(_FUNCTION):
            is_function = True
            continue
        if scanner.skip("("):
            row = scanner.accept(_ROW_WITH_SEMICOLONS) or scanner.require(
                _STATEMENT, "a row and ';'"
            )
            label, closed, text = row[1].rpartition(")")
            if not closed:
                scanner.fail(line, f"the label of this row of {scanner.node} lacks its ')'.")
            if "\n" in label and _RUN_ON_ROW.search(label):
                scanner.fail(line, f"this row of {scanner.node} lacks its semicolon.")
            labels.append(label)
            numbers.append(_without_assignment_sign(text))
            lines.append(line)
            continue
        entry = scanner.accept(_ENTRY)
        if entry is None:
            scanner.require(_NUMBER_START, "a row, 'table', 'default' or '}'")
        keyword = entry[1].lower() if entry else ""
        line = scanner.line
        text = scanner.require(_STATEMENT, "numbers and ';'")[1]
        if not keyword:
            # Without a keyword nothing says in which order a longer table runs.
            labels.append("")
            numbers.append(text)
            lines.append(line)
        elif keyword in by_keyword:
            scanner.fail(line, f"{scanner.node} has a second '{keyword}'. Keep one.")
        else:
            by_keyword[keyword] = FlatTable(text, line, child_slowest=True, comma_separated=True)
    if is_function:
        return _FUNCTION_TABLE
    if table := by_keyword.get("table"):
        if labels:
            scanner.fail(table.line, f"{scanner.node} has both a 'table' and rows. Keep one.")
        return table
    if not labels and not by_keyword:
        return None
    return LabelledRows(labels, numbers, lambda: lines, by_keyword.get("default"), numbered=dsc)
