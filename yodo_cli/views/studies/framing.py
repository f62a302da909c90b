"""What all studies say alike: a query's headline, the range of a batch, and what failed."""

from collections.abc import Sequence
from dataclasses import replace

from yodo_cli.report.columns import Row
from yodo_cli.text import counted
from yodo_cli.views.document import Article, Detail, Section, Table, capitalised
from yodo_cli.views.studies.reader import ReportReader, verbs_of
from yodo_cli.views.studies.targets import QueryCounts, TargetCases
from yodo_cli.views.wording import (
    abridged,
    answer_text,
    claim,
    conclusion_sentence,
    quantity,
    question,
    topic_and_outcome,
)

_LONGEST_EVIDENCE = 100
"""In characters, in a headline of the page."""
_LONGEST_MESSAGE = 1000
_MOST_CONCLUSIONS = 20


def most_targets(detail: Detail) -> int:
    """Give how many targets get an article. Each takes the page some seconds to plot."""
    return 6 if detail.full else 10


def query_headline(reader: ReportReader, query: Row) -> Article:
    """Start an article with the question, the answer and the conclusion of one query."""
    sentences = [conclusion_sentence(query)]
    if reader.detail.full:
        evidence = list(reader.evidence([query["query"]]).values())
        condition = "with nothing observed"
        if query["given"]:
            condition = f"given what was {' and '.join(verbs_of(evidence)) or 'observed'}"
            if len(evidence) > 1 and len(query["given"]) > _LONGEST_EVIDENCE:
                query = {**query, "given": f"evidence on {len(evidence):,} nodes"}
        introduction = f"This is {quantity(query)}, {condition}."
        sentences = [introduction, *sentences, "That is the conclusion."]
    if query["message"]:
        sentences.append(abridged(query["message"], _LONGEST_MESSAGE))
    return Article(question(query), answer_text(query), " ".join(sentences))


def target_headline(cases: TargetCases) -> Article:
    """Start an article with the range of a target's answers, and the count of each conclusion."""
    if cases.count == 1:
        return query_headline(cases.reader, cases.only_query)
    explanation = conclusions_sentence(cases)
    if cases.reader.detail.full:
        explanation = (
            f"This is {quantity(cases.typical)} over {counted(cases.count, 'case')}, each with its "
            f"own evidence and its own conclusion. {explanation}"
        )
    return Article(question(cases.typical), cases.answer_range, explanation)


def conclusions_sentence(cases: TargetCases) -> str:
    query = cases.lowest
    if len(cases.conclusions) == 1:
        subject, predicate = claim(query)
        # The name of a state keeps its case.
        if subject != query["most_likely"]:
            subject = capitalised(subject)
        return f"{subject} is {predicate} in all {cases.count:,} cases."
    commonest = cases.conclusions.most_common(_MOST_CONCLUSIONS)
    clauses = []
    for conclusion, count in commonest:
        _, outcome = topic_and_outcome(query, conclusion)
        clauses.append(f"{outcome} in {counted(count, 'case')}")
    if others := cases.count - sum(count for _, count in commonest):
        clauses.append(f"others in {others:,}")
    topic, _ = topic_and_outcome(query)
    return f"{capitalised(topic)} is {', '.join(clauses)}."


def batch_headline(counts: QueryCounts) -> Article:
    """Start an article with how many queries a batch has, and how many of them failed."""
    if not counts.answered:
        return Article("No query was answered", explanation=_failures_title(counts) + ".")
    outcome = "all answered"
    if counts.failed:
        outcome = f"{counts.answered:,} answered and {counts.failed:,} failed"
    return Article(f"{counted(counts.total, 'query', 'queries')}, {outcome}")


def more_targets_sentences(count: int) -> list[str]:
    """Mention the targets that get no article, if there are any."""
    return [f"The report has {counted(count, 'more target')}."] if count else []


def framed(
    reader: ReportReader,
    counts: QueryCounts,
    articles: Sequence[Article],
    sections: Sequence[Section] = (),
    key_points: Sequence[str] = (),
) -> list[Article]:
    """Surround the targets' articles with the sections and key points of the run as a whole.

    Text is read from top to bottom, so there a batch opens with its count and closes with the rest.
    The page has it all in its first article, together with the queries that failed, which a
    terminal gets on standard error.
    """
    if not reader.detail.full:
        opening = [] if reader.single else [batch_headline(counts)]
        return [*opening, *articles, Article("", sections=sections, key_points=key_points)]
    first, *others = articles or [batch_headline(counts)]
    first = replace(
        first, sections=[*first.sections, *sections], key_points=[*first.key_points, *key_points]
    )
    return [with_failures(reader, counts, first), *others]


def with_failures(reader: ReportReader, counts: QueryCounts, article: Article) -> Article:
    """Add the queries that failed to an article of the page."""
    if not counts.failed:
        return article
    listed, title = counts.first_failed, _failures_title(counts)
    table = Table(
        title,
        [("Case", "text"), ("What went wrong", "text")],
        [[query["query"], abridged(query["message"], _LONGEST_MESSAGE)] for query in listed],
    )
    note = ""
    if len(listed) < counts.failed:
        note = f"The first {len(listed)} are listed. All are in {reader.file_of('queries')}."
    pronoun = "it" if counts.failed == 1 else "them"
    point = f"{title}. Nothing here covers {pronoun}: see Failed cases."
    section = Section("Failed cases", title, note, table=table)
    return replace(
        article, key_points=[*article.key_points, point], sections=[*article.sections, section]
    )


def _failures_title(counts: QueryCounts) -> str:
    return f"{counts.failed:,} of {counted(counts.total, 'query', 'queries')} got no answer"
