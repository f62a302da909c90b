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

_MOST_IN_TABLE = 20
_MOST_IN_COMPLAINT = 10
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
    sentences = []
    if run.verified is not None:
        count, noun = run.verified
        sentences.append(
            f"Verified: pgmpy's inference agrees on the answer and on {counted(count, noun)}."
        )
    sentences.append(
        f"The full report is in {run.report.directory} ({run.report.options['format']})."
    )
    if run.plotted:
        page, *charts = run.plotted
        beside = f", beside {counted(len(charts), 'chart')}" if charts else ""
        sentences.append(f"The page is {page}{beside}.")
    for position, sentence in enumerate(sentences):
        yield Paragraph(sentence, gap=position == 0)


def verdict_blocks(verdicts: Sequence[Verdict]) -> Iterator[Block]:
    for verdict in verdicts:
        yield Paragraph(_headline(verdict), "bold" if verdict.passed else "bold red")
        if not verdict.offenders:
            continue
        if verdict.offending_parameters:
            yield Paragraph(_first_queries(verdict, _MOST_IN_TABLE))
        yield _offenders_table(verdict)


def _offenders_table(verdict: Verdict) -> Table:
    gate, rows = verdict.gate, verdict.offenders[:_MOST_IN_TABLE]
    ids = [row["query"] for row in rows]
    values = [_offending_value(verdict, row) for row in rows]
    columns: dict[Column, list[str]] = {("Query", "text"): ids, (gate.column, "number"): values}
    if verdict.offending_parameters:
        columns = {
            (_noun(verdict).capitalize(), "text"): [subject(gate.table, row) for row in rows],
            ("Worst in", "text"): ids,
            (gate.column, "number"): values,
            ("Queries", "number"): [f"{row['queries']:,}" for row in rows],
        }
    count = verdict.offending_parameters or verdict.offending_queries
    title = (
        f"The worst {len(rows)} of {count:,} offenders" if count > _MOST_IN_TABLE else "Offenders"
    )
    return Table.of(title, columns)


def complaints(runs: Sequence[Run]) -> Iterator[str]:
    """Word each failed gate, and the queries without an answer, for standard error."""
    for run in runs:
        prefix = f"{run.name}: " if len(runs) > 1 else ""
        for verdict in run.verdicts:
            if not verdict.passed:
                yield "\n  ".join(
                    [prefix + _headline(verdict), *_offences(verdict)[:_MOST_IN_COMPLAINT]]
                )
        if failed := len(run.errors):
            first = f"{prefix}No answer to {counted(failed, 'query', 'queries')}."
            yield "\n  ".join([first, *_failures(run, _MOST_IN_COMPLAINT)])


def check_files(options: Options) -> None:
    """Refuse a JUnit or Markdown file that cannot be written, before any work is done."""
    junit, summary = options.junit, options.markdown
    if junit and summary and junit.resolve() == summary.resolve():
        raise QueryError(f"--junit and --markdown both name {junit}. Give each its own file.")
    for path in filter(None, (junit, summary)):
        from yodo_cli.views.summary_files import check_summary_path

        check_summary_path(path)


def write_files(
    runs: Sequence[Run], report_blocks: Callable[[Run], Iterable[Block]], options: Options
) -> None:
    """Write the JUnit file and the Markdown summary, where they are asked for."""
    if not (options.junit or options.markdown):
        return
    from yodo_cli.views.summary_files import write_summary

    if options.junit:
        write_summary(options.junit, _junit(runs))
    if options.markdown:
        blocks = (block for run in runs for block in (*_problem_blocks(run), *report_blocks(run)))
        write_summary(options.markdown, markdown(blocks))


def _problem_blocks(run: Run) -> Iterator[Block]:
    yield from (heading(f"yodo: {run.name}"), *verdict_blocks(run.verdicts))
    if failed := len(run.errors):
        title = f"{counted(failed, 'query', 'queries')} with no answer"
        yield Table.of(title, {("Query and cause", "text"): _failures(run, _MOST_IN_TABLE)})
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
            lines = _offences(verdict)
            if verdict.undecided:
                lines.append(verdict.undecided)
            if verdict.offending_parameters:
                lines.append(_first_queries(verdict, LISTED))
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
    condition = verdict.gate.text
    if verdict.passed:
        return f"Gate passed: nothing has {condition}."
    if not verdict.offending_queries:
        return f"Gate failed: {condition} cannot be ruled out. {verdict.undecided}"
    offenders = counted(verdict.offending_queries, "query", "queries")
    if verdict.offending_parameters:
        offenders = f"{counted(verdict.offending_parameters, _noun(verdict))} in {offenders}"
    return f"Gate failed: {condition} for {offenders}."


def _offences(verdict: Verdict) -> list[str]:
    gate = verdict.gate
    lines = []
    for row in verdict.offenders:
        offender = f"query {row['query']}"
        if verdict.offending_parameters:
            offender = f"{subject(gate.table, row)} in {offender}"
        lines.append(f"{offender}: {gate.column} = {_offending_value(verdict, row)}")
    return lines


def _offending_value(verdict: Verdict, row: Row) -> str:
    """Write the value with enough digits to tell it from the gate's bound."""
    text, _ = apart(float(f"{row['found']:.14g}"), verdict.gate.bound)
    return text


def _failures(run: Run, most: int) -> list[str]:
    lines = [f"{query}: {error}" for query, error in run.errors[:most]]
    if more := len(run.errors) - len(lines):
        lines.append(f"The queries table has the other {more:,}.")
    return lines


def _first_queries(verdict: Verdict, most: int) -> str:
    names = verdict.queries[:most]
    more = verdict.offending_queries - len(names)
    rest = f" and {more:,} more" if more > 0 else ""
    return f"The queries: {'; '.join(names)}{rest}."
