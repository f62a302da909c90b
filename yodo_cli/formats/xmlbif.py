"""The parser of XMLBIF: version 0.3, and the dialect of 1998."""

from yodo_cli.formats.draft import (
    Definition,
    Draft,
    LabelledRows,
    TableBody,
    UnreadableTable,
    Variable,
)
from yodo_cli.formats.faults import FaultLog
from yodo_cli.formats.xmltree import Element
from yodo_cli.model.network import CPT, UTILITY

ROOT_TAGS = ("bif", "network")
_KINDS = {"": CPT, "nature": CPT, "chance": CPT, "discrete": CPT, "value": UTILITY}


def parse(root: Element, log: FaultLog) -> Draft:
    networks = [root] if root.tag == "network" else root.all("network")
    if len(networks) != 1:
        log.refuse(root.line, f"<BIF> holds {len(networks)} <NETWORK> elements. It needs one.")
    root.check_placed(("variable", "definition", "probability"), ["network"], log)
    result = Draft()
    for element in networks[0].children:
        if element.tag == "variable":
            result.variables.append(_variable(element, log))
        elif element.tag in ("definition", "probability"):
            result.definitions.append(_definition(element, log))
        elif element.children and element.tag != "property":
            log.refuse(
                element.line,
                f"<{element.tag.upper()}> is not part of XMLBIF 0.3 or its dialect of 1998. "
                "Save the network in one of those, or as NET.",
            )
    has_1998_tables = bool(networks[0].all("probability"))
    if has_1998_tables and any(variable.all("outcome") for variable in networks[0].all("variable")):
        log.notice(
            "The file mixes the two dialects of XMLBIF. Each <PROBABILITY> was read in the order "
            "of 1998, with the node's own state changing slowest."
        )
    return result


def _variable(element: Element, log: FaultLog) -> Variable:
    name = _text(element.one("name", log))
    kind = (element.attributes.get("type") or _text(element.one("type", log, name))).strip().lower()
    states = tuple(map(_text, element.all("outcome", "value")))
    observed = bool(element.all("obs")) or any(
        _text(note).startswith("observed ") for note in element.all("property")
    )
    return Variable(name, element.line, states, _KINDS.get(kind, kind), observed=observed)


def _definition(element: Element, log: FaultLog) -> Definition:
    child = _text(element.one("for", log))
    parents = tuple(map(_text, element.all("given")))
    return Definition(child, parents, element.line, _body(element, child, log))


def _body(element: Element, child: str, log: FaultLog) -> TableBody | None:
    """Return a definition's table or rows, or None if it has neither."""
    table = element.one("table", log, child)
    defaults = [default.one("table", log, child) or default for default in element.all("default")]
    if len(defaults) > 1:
        log.fault(defaults[1].line, f"{child} has a second <DEFAULT>. Keep one.", child)
    entries = element.all("entry")
    if table and entries:
        log.fault(table.line, f"{child} has both a <TABLE> and <ENTRY> rows. Keep one.", child)
        return UnreadableTable()
    if table:
        return table.numbers(child_slowest=element.tag == "probability")
    if not entries and not defaults:
        return None
    return LabelledRows(
        [" ".join(f'"{_text(value)}"' for value in entry.all("value")) for entry in entries],
        [_text(entry.one("table", log, child)) for entry in entries],
        lambda: [entry.line for entry in entries],
        defaults[0].numbers() if defaults else None,
    )


def _text(element: Element | None) -> str:
    return element.text.strip() if element else ""
