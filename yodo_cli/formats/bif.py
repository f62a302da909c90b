"""The grammar of BIF, and of DSC, which differs from it in a few words."""

import re
from dataclasses import dataclass, field, replace
from functools import partial

from yodo_cli.formats.draft import Body, Definition, Draft, Flat, LabelledRows, Unreadable, Variable
from yodo_cli.formats.faults import Log
from yodo_cli.formats.scanner import C_COMMENT, Scanner, without_comments
from yodo_cli.formats.words import between_commas, find_name, name_lists, positions, unquote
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
_COMPUTED = Unreadable("its rows are the terms of a function, such as max.")
# In a label such as ([0;10), a;b) a semicolon does not end the row.
_ROW_WITH_SEMICOLONS = re.compile(r'([^{}"\n]{0,1000}?\)[\s:=]*+[-+.\d][-+.\deE,\s]*+);')
_RUN_ON_ROW = re.compile(r"\)[\s:=]*+[\d.][^()]*+\(")
_NUMBER_START = re.compile(r"(?=[-+.\d])")


@dataclass(frozen=True)
class _BifParser:
    scanner: Scanner
    dsc: bool
    variables: list[Variable] = field(default_factory=list)
    tables: list[tuple[str, int, Body | None]] = field(default_factory=list)
    """With each header as text: which names it holds depends on the names declared."""


def parse(text: str, log: Log, dsc: bool = False) -> Draft:
    if "//" in text or "/*" in text:
        text = without_comments(text, _COMMENT, log)
    parser = _BifParser(Scanner(text, log), dsc)
    parser.scanner.read_blocks(partial(_block, parser), _BLOCK_START)
    known = positions(variable.name for variable in parser.variables)
    definitions = []
    for header, line, body in parser.tables:
        if family := _header_names(header, known):
            definitions.append(Definition(family[0], tuple(family[1:]), line, body))
        else:
            log.fault(line, "this table names no node. Write probability ( CHILD | PARENTS ).")
    for definition in definitions:
        if definition.body is _COMPUTED and (at := find_name(definition.child, known)) is not None:
            parser.variables[at] = replace(parser.variables[at], kind="function")
    return Draft(parser.variables, definitions)


def _block(parser: _BifParser) -> None:
    """Read one block at the top level of the file."""
    scanner = parser.scanner
    if scanner.take(_REMARK) or scanner.take(_PROPERTY):
        return
    line = scanner.line
    if parser.dsc:
        keyword = scanner.keyword("node", "probability", rare=("belief", "network", "properties"))
    else:
        keyword = scanner.keyword("network", "variable", "probability")
    if keyword == "probability":
        _probability(parser, line)
    elif keyword in ("variable", "node"):
        _variable(parser, line)
    else:
        _network(scanner)


_NETWORK_NAME = re.compile(rf"(?:{_QUOTED}|(?!\b(?:node|variable)\s++\S++\s*+\{{)[^{{}};\n])*+")


def _network(scanner: Scanner) -> None:
    """Skip the `network` block, in which nothing bears on a probability."""
    scanner.take(_NETWORK_NAME)
    if scanner.skip("{"):
        while not scanner.skip("}"):
            if not (scanner.take(_PROPERTY) or scanner.take(_ATTRIBUTE)):
                scanner.need(_STATEMENT, "a property or '}'")


def _variable(parser: _BifParser, line: int) -> None:
    """Read a variable's block. After a fault the variable stays declared, without states."""
    scanner = parser.scanner
    name = scanner.node = unquote(scanner.need(_HEAD, "a name")[1])
    if "\n" in name:
        scanner.node = name = name.partition("\n")[0].strip()
        parser.variables.append(Variable(name, line, None))
        scanner.fail(line, f"expected '{{' after the name {name}.")
    parser.variables.append(Variable(name, line, None))
    scanner.need_symbol("{")
    states, label, observed = None, None, False
    while not scanner.skip("}"):
        if scanner.skip(";"):
            continue
        if found := scanner.take(_PROPERTY):
            observed = observed or bool(_OBSERVED.match(found[0]))
        elif attribute := scanner.take(_ATTRIBUTE):
            if attribute[1].lower() == "name":
                label = unquote(attribute[2].rstrip(";"))
        elif states is None:
            states = _states(scanner)
            parser.variables[-1] = Variable(name, line, states)
        else:
            scanner.expected("a property or '}'")
    parser.variables[-1] = Variable(name, line, states or (), label=label, observed=observed)


def _states(scanner: Scanner) -> tuple[str, ...]:
    """Read `type discrete [ 2 ] { yes, no }`."""
    line = scanner.line
    kind = scanner.need(_TYPE, "'type discrete'")[1]
    if kind.lower() != "discrete":
        scanner.fail(line, f"{scanner.node} has the type {kind}. yodo reads only discrete nodes.")
    count = scanner.take(_COUNT)
    text = scanner.need(_STATES, "a list of states such as [ 2 ] { yes, no }")[1]
    # Three states such as { , very low, high } would also be three words.
    if count and '"' not in text and len(states := between_commas(text)) == int(count[1]):
        return tuple(states)
    for states in name_lists(text):
        if count is None or len(states) == int(count[1]):
            return tuple(states)
    states = next(name_lists(text))
    scanner.fail(
        line,
        f"{scanner.node} declares {counted(int(count[1]) if count else 0, 'state')} "
        f"but lists {len(states)}: {listing(states)}. Correct the count or the list.",
    )


def _probability(parser: _BifParser, line: int) -> None:
    """Read a table's header and body."""
    scanner = parser.scanner
    head = scanner.need(_HEAD, "( CHILD | PARENTS )")[1].strip()
    header = head[1:-1] if head.startswith("(") and head.endswith(")") else head
    if header is head and head.startswith("("):
        header = head[1:].partition("\n")[0].partition(")")[0]
        parser.tables.append((header, line, Unreadable()))
        scanner.fail(line, "expected probability ( CHILD | PARENTS ) and then '{'.")
    scanner.node = unquote(header.partition("|")[0]) if "|" in header else None
    scanner.node = scanner.node or next(iter(next(name_lists(header))), None)
    parser.tables.append((header, line, Unreadable()))
    scanner.need_symbol("{")
    body = _rows_in_bulk(scanner, parser.dsc) or _entries(scanner, parser.dsc)
    parser.tables[-1] = (header, line, body)


def _header_names(header: str, known: dict[str, int]) -> list[str]:
    """Cut a table's header into the child and its parents, as best fits the declared names."""
    child, bar, parents = header.partition("|")
    # Only a writer that separates names by commas leaves spaces inside them.
    spaced = [unquote(child), *(between_commas(parents) if bar else ())]
    if all(find_name(name, known) is not None for name in spaced):
        return spaced
    candidates = [next(name_lists(header))]
    if not candidates[0] or not child.strip():
        return []
    if all(find_name(name, known) is not None for name in candidates[0]) and (
        not bar or find_name(unquote(child), known) == find_name(candidates[0][0], known)
    ):
        return candidates[0]
    candidates += [[unquote(child), *others] for others in name_lists(parents)]
    return min(candidates, key=lambda found: sum(find_name(n, known) is None for n in found))


def _rows_in_bulk(scanner: Scanner, numbered: bool) -> LabelledRows | None:
    """What `_entries` gives, in one pass, for a body of nothing but plain labelled rows."""
    brace = scanner.text.find("}", scanner.position)
    if brace < 0 or not scanner.text.startswith("(", scanner.position):
        return None
    text = scanner.text[scanner.position : brace]
    if '"' in text or "{" in text:
        return None
    *statements, rest = text.split(";")
    if rest.strip() or not statements:
        return None
    heads, closings, numbers = zip(*(each.partition(")") for each in statements), strict=True)
    befores, openings, labels = zip(*(head.partition("(") for head in heads), strict=True)
    if "".join(befores).strip() or not (all(openings) and all(closings)):
        return None
    if any("(" in each or ")" in each for each in ("".join(labels), "".join(numbers))):
        return None
    if ":" in text or "=" in text:
        numbers = tuple(map(_after_label, numbers))
    first = scanner.line
    scanner.move_to(brace + 1)

    def lines() -> list[int]:
        found, line = [], first
        for piece in text.split("(")[1:]:
            found.append(line)
            line += piece.count("\n")
        return found

    return LabelledRows(labels, numbers, lines, numbered=numbered)


def _after_label(text: str) -> str:
    """A row's numbers, without the colon or equals sign that may precede them."""
    return text.lstrip().removeprefix(":").removeprefix("=")


def _entries(scanner: Scanner, dsc: bool) -> Body | None:
    """Read a table's body statement by statement, or None if it is empty."""
    labels, numbers, lines = [], [], []
    flats: dict[str, Flat] = {}
    computed = False
    while not scanner.skip("}"):
        line = scanner.line
        if scanner.skip(";") or scanner.take(_PROPERTY):
            continue
        if scanner.take(_FUNCTION):
            computed = True
            continue
        if scanner.skip("("):
            row = scanner.take(_ROW_WITH_SEMICOLONS) or scanner.need(_STATEMENT, "a row and ';'")
            label, closed, text = row[1].rpartition(")")
            if not closed:
                scanner.fail(line, f"the label of this row of {scanner.node} lacks its ')'.")
            if "\n" in label and _RUN_ON_ROW.search(label):
                scanner.fail(line, f"this row of {scanner.node} lacks its semicolon.")
            labels.append(label)
            numbers.append(_after_label(text))
            lines.append(line)
            continue
        entry = scanner.take(_ENTRY)
        if entry is None:
            scanner.need(_NUMBER_START, "a row, 'table', 'default' or '}'")
        keyword, line = entry[1].lower() if entry else "", scanner.line
        text = scanner.need(_STATEMENT, "numbers and ';'")[1]
        if not keyword:
            # Without a keyword nothing says in which order a longer table runs.
            labels.append("")
            numbers.append(text)
            lines.append(line)
        elif keyword in flats:
            scanner.fail(line, f"{scanner.node} has a second '{keyword}'. Keep one.")
        else:
            flats[keyword] = Flat(text, line, child_slowest=True, comma_separated=True)
    if computed:
        return _COMPUTED
    if table := flats.get("table"):
        if labels:
            scanner.fail(table.line, f"{scanner.node} has both a 'table' and rows. Keep one.")
        return table
    if not labels and not flats:
        return None
    return LabelledRows(labels, numbers, lambda: lines, flats.get("default"), numbered=dsc)
