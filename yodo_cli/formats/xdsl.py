"""The parser of XDSL, the format of GeNIe and SMILE."""

import re
from dataclasses import replace

from yodo_cli.formats import draft, dynamic
from yodo_cli.formats.draft import (
    Definition,
    DeterministicTable,
    Draft,
    FlatTable,
    NoisyMaxTable,
    TableBody,
    Variable,
)
from yodo_cli.formats.faults import FaultLog
from yodo_cli.formats.words import duplicates, fill_names, interval_names, join_spaced_names
from yodo_cli.formats.xmltree import Element
from yodo_cli.model.network import CPT, DECISION, DETERMINISTIC, MAU, NOISY_MAX, UTILITY

ROOT_TAG = "smile"
NUMBERS_TAG = {CPT: "probabilities", NOISY_MAX: "parameters"}
PAYOFFS_TAG = {UTILITY: "utilities", MAU: "weights"}
_KNOWN_TAGS = {*draft.TABLE_KINDS, *draft.UTILITY_KINDS, DECISION, draft.EQUATION, "noisyadder"}
# The first release that writes XDSL, and the last one that was tried. All between do the same.
_AGRUM_TESTED_VERSIONS = (1, 6, 0), (3, 3, 1)
_AGRUM = re.compile(r"agrum\s*+(\d{1,9}(?:\.\d{1,9})*+)?", re.I)
_CREATOR = re.compile(r"<!-+ This network was created by ([^<>]*+)")


def parse(root: Element, text: str, log: FaultLog) -> Draft:
    root.check_placed(draft.TABLE_KINDS, ("nodes", "dynamic"), log)
    labels = _display_names(root)
    result = Draft()
    roles = {}
    for element in node_elements(root):
        name = identifier(element)
        if element.tag not in _KNOWN_TAGS and not name:
            log.fault(element.line, f"<{element.tag}> stands among the nodes, but is not a node.")
            continue
        variable = _variable(element, labels.get(name))
        definition = _definition(element, log)
        if isinstance(definition.body, DeterministicTable) and not any(
            map(identifier, element.all("state"))
        ):
            variable = _with_unnamed_outcomes(variable, definition.body, log)
        result.variables.append(variable)
        result.definitions.append(definition)
        if role := element.attributes.get("dynamic", "").strip().lower():
            roles[name] = role
    join_spaced_names(result, str.split, log)
    _undo_agrum_order(root, text, result, log)
    _read_dynamic_section(root, roles, result, log)
    return result


def node_elements(root: Element) -> list[Element]:
    return [element for section in root.all("nodes") for element in section.children]


def identifier(element: Element) -> str:
    return element.attributes.get("id", "").strip()


def _variable(element: Element, label: str | None) -> Variable:
    """Read a node's states. Those that stand for numbers or intervals need no ids."""
    states = [identifier(state) for state in element.all("state")]
    bounds = [word for scale in element.all("intervals") for word in scale.text.split()]
    levels = [word for scale in element.all("pointvalues") for word in scale.text.split()]
    if steps := [step for part in element.all("discretization") for step in part.all("interval")]:
        definitions = element.all("definition")
        lowest = definitions[0].attributes.get("lower", "-inf") if definitions else "-inf"
        bounds = [lowest, *(step.attributes.get("upper", "inf") for step in steps)]
        labels = [step.attributes.get("label", "").strip() for step in steps]
        if not states and not duplicates(filter(None, labels)):
            states = labels
    return Variable(
        identifier(element),
        element.line,
        fill_names(states, interval_names(bounds) or levels) if bounds or levels else tuple(states),
        kind=element.tag,
        label=label,
        marked_target=element.attributes.get("target", "").strip().lower() in ("true", "1"),
        titles=[state.attributes.get("label", "") for state in element.all("state")],
        bounds=bounds,
        levels=levels,
    )


def _with_unnamed_outcomes(
    variable: Variable, outcomes: DeterministicTable, log: FaultLog
) -> Variable:
    """Mark a deterministic node without state ids as unusable, unless its outcomes are its values.

    No public source says how GeNIe refers to such states.
    """
    states = variable.states or ()
    words = set(outcomes.states)
    if not words <= set(states):
        return replace(variable, kind="unnamed-deterministic")
    numbered = {str(position): state for position, state in enumerate(states)}
    if words <= numbered.keys() and any(numbered[word] != word for word in words):
        log.notice(
            f"The resulting states of {variable.name} were read as its point values, but could "
            "also be the states' positions. Give the states names to settle it."
        )
    return variable


def _definition(element: Element, log: FaultLog) -> Definition:
    name = identifier(element)
    parents = element.one("parents", log, name)
    names = tuple(parents.text.split()) if parents else ()
    return Definition(name, names, (parents or element).line, _body(element, name, log))


def _undo_agrum_order(root: Element, text: str, result: Draft, log: FaultLog) -> None:
    """Reverse the parents in a file by aGrUM, whose rows run with the first parent fastest."""
    genies = [genie for section in root.all("extensions") for genie in section.all("genie")]
    programs = [genie.attributes.get("app", "") for genie in genies]
    writer = _AGRUM.search(" ".join(filter(None, programs)) or " ".join(_CREATOR.findall(text)))
    if writer is None or all(len(definition.parents) < 2 for definition in result.definitions):
        return
    first, last = _AGRUM_TESTED_VERSIONS
    if not writer[1] or not first <= tuple(map(int, writer[1].split("."))) <= last:
        log.refuse(
            0,
            f"aGrUM {writer[1] or 'of an unknown version'} wrote this file, and yodo does not know "
            "whether its rows run with the first parent fastest, as in versions "
            f"{'.'.join(map(str, first))} to {'.'.join(map(str, last))}, or with the last, as in "
            "GeNIe. Save the network from aGrUM as BIF.",
        )
    result.definitions = [
        replace(definition, parents=definition.parents[::-1])
        if variable.kind == CPT
        else definition
        for variable, definition in zip(result.variables, result.definitions, strict=True)
    ]
    log.notice(
        f"aGrUM {writer[1]} wrote this file, so its rows were read in aGrUM's order. "
        "GeNIe would take them in another, and give other answers."
    )


def _read_dynamic_section(
    root: Element, roles: dict[str, str], result: Draft, log: FaultLog
) -> None:
    """Read the `<dynamic>` section, if the file has a temporal plate."""
    sections = root.all("dynamic")
    if len(sections) > 1:
        log.refuse(sections[1].line, "the file has a second <dynamic>. Keep one.")
    entries = sections[0].children if sections else []
    if not entries and "plate" not in roles.values():
        return
    for entry in entries:
        if (order := entry.attributes.get("order", "").strip()) != "1":
            log.refuse(
                entry.line,
                f"{identifier(entry)} has a table of temporal order {order or 'none'}, and yodo "
                "reads only order 1. Unroll the network in GeNIe and save the result.",
            )
    count = sections[0].attributes.get("numslices", "").strip() if sections else ""
    slices = int(count) if re.fullmatch("[0-9]{1,18}", count) else None
    result.timeline = draft.TemporalPlate(slices, (sections or [root])[0].line, roles)
    dynamic.add_later_tables(
        result, [(entry.tag, _definition(entry, log)) for entry in entries], log
    )


def _body(element: Element, name: str, log: FaultLog) -> TableBody | None:
    """Return a node's table, or None if the element has none."""
    if element.tag in PAYOFFS_TAG:
        payoffs = element.all(PAYOFFS_TAG[element.tag])
        if len(payoffs) > 1:
            return draft.UnreadableTable(f"it has a second <{payoffs[1].tag}>.")
        return payoffs[0].numbers() if payoffs else None
    if element.tag == DETERMINISTIC:
        outcomes = element.one("resultingstates", log, name)
        return DeterministicTable(outcomes.text.split(), outcomes.line) if outcomes else None
    if element.tag not in NUMBERS_TAG:
        return None
    numbers = element.one(NUMBERS_TAG[element.tag], log, name)
    if numbers is None or element.tag == CPT:
        return numbers.numbers() if numbers else None
    strengths = element.one("strengths", log, name)
    return NoisyMaxTable(
        strengths.numbers() if strengths else FlatTable("", element.line), numbers.numbers()
    )


def _display_names(root: Element) -> dict[str, str]:
    labels = {}
    for extensions in root.all("extensions"):
        for element in extensions.descendants():
            if element.tag == "node":
                for name in element.all("name"):
                    if label := " ".join(name.text.split()):
                        labels[identifier(element)] = label
    return labels
