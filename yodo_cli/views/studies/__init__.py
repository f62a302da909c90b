"""The view of each study: what is said about its report, whichever renderer then lays it out.

A view is a module with two functions, and both read only the report:

    articles(report, detail)   a `document.Article` for each question
    json_keys(report, top)     the keys that the JSON output has besides those of every study

To add one, write a module with the name of its part. `reader.ReportReader` reads the tables,
`targets` gathers each target's queries, and `framing` words what all studies say alike. Most
sections are one call of `document.Ranking.of`, with a measure from `report.measures`.

Whatever only the page shows is computed, and imported, only if `detail.full` is set. That goes for
the modules `graph`, `lookup` and `timeline` here, and for all of `views.page`.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any, Protocol, cast

from yodo_cli.report.registry import ANALYSIS

if TYPE_CHECKING:
    from yodo_cli.report.stored import Report
    from yodo_cli.views.document import Article, Detail


class StudyView(Protocol):
    def articles(self, report: "Report", detail: "Detail") -> list["Article"]: ...

    def json_keys(self, report: "Report", top: int) -> dict[str, Any]: ...


def command_of(report: "Report") -> str:
    """Name the command that wrote a part of a report. Its view is the module of that name."""
    if report.part != ANALYSIS:
        return report.part
    return "decide" if report.has("strategy") else "analyze"


def view_of(report: "Report") -> StudyView:
    return cast(StudyView, import_module(f"{__name__}.{command_of(report)}"))
