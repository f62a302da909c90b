"""What is said of any study's run: its plan, its verdicts, and the files that CI systems show."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

from yodo_cli.engine.budget import format_duration, format_size
from yodo_cli.errors import QueryError
from yodo_cli.options import Options
from yodo_cli.report.columns import Row
from yodo_cli.report.numbers import apart
from yodo_cli.report.runs import Run
from yodo_cli.report.verdicts import LISTED, Verdict
from yodo_cli.text import counted
from yodo_cli.views.blocks import Block, Paragraph, heading, markdown
from yodo_cli.views.document import Column, Table
from yodo_cli.views.subjects import subject
from yodo_cli.views.terminal import visible

_SHOWN, _COMPLAINTS = 20, 10
_NOT_XML = re.compile("[\ud800-\udfff\ufffe\uffff]")


def plan_blocks(plans: Iterable[dict[str, Any]]) -> Iterator[Block]:
    for plan in plans:
        sliced = f", in {plan['slices']:,} slices" if plan["slices"] > 1 else ""
        yield heading(f"Plan for {plan['query']}")
        for line in (
            f"Tables  {plan['tables_kept']:,} of {plan['tables']:,} kept, and "
            f"{plan['tables_connected']:,} of those can affect the answer",
            f"Work    {plan['work']:.2g} multiply-adds a pass: "
            f"{counted(plan['steps'], 'step')} of width up to {plan['width']}{sliced}",
            f"Memory  about {format_size(plan['memory'])} at the peak, "
            f"of a limit of {format_size(plan['memory_limit'])}",
            f"Time    {format_duration(plan['seconds'])}, roughly, after start-up",
        ):
            yield Paragraph(f"  {line}")
    yield Paragraph("This was a dry run: nothing was computed or written.")


def ending_blocks(run: Run) -> Iterator[Block]:
    lines = [f"The full report is in {run.report.directory} ({run.report.options['format']})."]
    if run.verified is not None:
        checked = counted(*run.verified)
        lines.insert(0, f"Verified: pgmpy's inference agrees on the answer and on {checked}.")
    if run.drawn:
        charts = f", beside {counted(len(run.drawn) - 1, 'chart')}" if run.drawn[1:] else ""
        lines.append(f"The page is {run.drawn[0]}{charts}.")
    yield from (Paragraph(line, gap=not at) for at, line in enumerate(lines))


def verdict_blocks(verdicts: Sequence[Verdict]) -> Iterator[Block]:
    for verdict in verdicts:
        yield Paragraph(_headline(verdict), "bold" if verdict.passed else "bold red")
        gate, shown = verdict.gate, verdict.offenders[:_SHOWN]
        if not shown:
            continue
        ids, found = [x["query"] for x in shown], [_found(verdict, x) for x in shown]
        columns: dict[Column, list[str]] = {("Query", "text"): ids, (gate.column, "number"): found}
        if verdict.offending_parameters:
            yield Paragraph(_first_queries(verdict, _SHOWN))
            columns = {
                (_noun(verdict).capitalize(), "text"): [subject(gate.table, x) for x in shown],
                ("Worst in", "text"): ids,
                (gate.column, "number"): found,
                ("Queries", "number"): [f"{line['queries']:,}" for line in shown],
            }
        count = verdict.offending_parameters or verdict.offending_queries
        title = f"The worst {len(shown)} of {count:,} offenders" if count > _SHOWN else "Offenders"
        yield Table.of(title, columns)


def complaints(runs: Sequence[Run]) -> Iterator[str]:
    """Word each failed gate, and the queries without an answer, for standard error."""
    for run in runs:
        where = f"{run.name}: " * (len(runs) > 1)
        for verdict in run.verdicts:
            if not verdict.passed:
                yield "\n  ".join([where + _headline(verdict), *_offences(verdict)[:_COMPLAINTS]])
        if failed := len(run.errors):
            first = f"{where}No answer to {counted(failed, 'query', 'queries')}."
            yield "\n  ".join([first, *_failures(run, _COMPLAINTS)])


def check_files(options: Options) -> None:
    """Refuse a JUnit or Markdown file that cannot be written, before any work is done."""
    junit, summary = options.junit, options.markdown
    if junit and summary and junit.resolve() == summary.resolve():
        raise QueryError(f"--junit and --markdown both name {junit}. Give each its own file.")
    for path in filter(None, (junit, summary)):
        from yodo_cli.views.own_files import check_own

        check_own(path)


def write_files(
    runs: Sequence[Run], blocks: Callable[[Run], Iterable[Block]], options: Options
) -> None:
    for path in filter(None, (options.junit, options.markdown)):
        from yodo_cli.views.own_files import write_own

        summary = (block for run in runs for block in (*_problem_blocks(run), *blocks(run)))
        write_own(path, _junit(runs) if path == options.junit else markdown(summary))


def _problem_blocks(run: Run) -> Iterator[Block]:
    yield from (heading(f"yodo: {run.name}"), *verdict_blocks(run.verdicts))
    if failed := len(run.errors):
        title = f"{counted(failed, 'query', 'queries')} with no answer"
        yield Table.of(title, {("Query and cause", "text"): _failures(run, _SHOWN)})
    if notices := run.report.manifest["notices"]:
        yield Table.of("Notices", {("What was left out or adjusted", "text"): notices})


def _junit(runs: Sequence[Run]) -> str:
    """Write a suite for each network, and a test for each gate."""
    from xml.etree.ElementTree import Element, SubElement, indent, tostring

    def add_test(suite: Element, name: str, fault: str, message: str, lines: Sequence[str]) -> None:
        test = SubElement(
            suite, "testcase", classname=f"yodo.{suite.get('name')}", name=_safe(name)
        )
        if lines:
            SubElement(test, fault, message=_safe(message)).text = "\n".join(map(_safe, lines))

    root = Element("testsuites", name="yodo")
    for run in runs:
        suite = SubElement(root, "testsuite", name=_safe(run.name))
        for verdict in run.verdicts:
            lines = _offences(verdict) + [verdict.undecided or ""] * bool(verdict.undecided)
            lines += [_first_queries(verdict, LISTED)] * bool(verdict.offending_parameters)
            add_test(suite, verdict.gate.text, "failure", _headline(verdict), lines)
        if (failed := len(run.errors)) or not run.verdicts:
            message = f"{counted(failed, 'query', 'queries')} with no answer."
            add_test(suite, "every query is answered", "error", message, _failures(run, LISTED))
        if notices := run.report.manifest["notices"]:
            SubElement(suite, "system-out").text = "\n".join(map(_safe, notices))
    for element in (root, *root):
        for key, tag in (("tests", "testcase"), ("failures", "failure"), ("errors", "error")):
            element.set(key, str(len(list(element.iter(tag)))))
    indent(root)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{tostring(root, encoding="unicode")}\n'


def _safe(text: str) -> str:
    return _NOT_XML.sub("\ufffd", visible(text))


def _noun(verdict: Verdict) -> str:
    return "parameter" if verdict.gate.table == "parameters" else "line"


def _headline(verdict: Verdict) -> str:
    text, lines = verdict.gate.text, verdict.offending_parameters
    if verdict.passed:
        return f"Gate passed: nothing has {text}."
    if not verdict.offending_queries:
        return f"Gate failed: {text} cannot be ruled out. {verdict.undecided}"
    queries = counted(verdict.offending_queries, "query", "queries")
    return (
        f"Gate failed: {text} for {f'{counted(lines, _noun(verdict))} in ' * bool(lines)}{queries}."
    )


def _offences(verdict: Verdict) -> list[str]:
    gate, keyed = verdict.gate, bool(verdict.offending_parameters)
    return [
        f"{f'{subject(gate.table, line)} in ' * keyed}query {line['query']}: "
        f"{gate.column} = {_found(verdict, line)}"
        for line in verdict.offenders
    ]


def _found(verdict: Verdict, line: Row) -> str:
    return apart(float(f"{line['found']:.14g}"), verdict.gate.bound)[0]


def _failures(run: Run, most: int) -> list[str]:
    lines = [f"{query}: {error}" for query, error in run.errors[:most]]
    more = len(run.errors) - len(lines)
    return lines + [f"The queries table has the other {more:,}."] * (more > 0)


def _first_queries(verdict: Verdict, most: int) -> str:
    names = verdict.queries[:most]
    more = verdict.offending_queries - len(names)
    return f"The queries: {'; '.join(names)}{f' and {more:,} more' * (more > 0)}."
