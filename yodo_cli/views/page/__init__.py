"""The renderer for the HTML page and the chart files. What they say comes from `views.studies`.

    bars.BarChart         plots a `document.Ranking`: a ranking, a tornado or ranges
    plots.LineChart       numbers along an axis, such as time
    plots.HeatMap         signed numbers in a grid
    plots.Histogram       a distribution with its interval
    graph.GraphChart      a network, with shaded nodes and weighted arcs

Charts draw themselves on a `canvas.Canvas`, and `writing` fills the template in `assets`. Escaping,
the layout for phones and paper, and the chart files then come by themselves.
"""

import gc
import logging
import os
import sys
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from yodo_cli.report.stored import Report

HTML = "report.html"
_BASE_BYTES = 96 * 2**20
"""The memory that any page takes."""
_READING_BYTES = 80 * 2**20
"""What it takes on top of that to read tables of `_LONG_TABLE` rows or more."""
_LONG_TABLE = 2**13
_TOPICS = {"analysis": "", "influence": "What to observe", "uncertainty": "How sure"}
"""The parts of a report in the page's order, each with its topic in the contents."""


def draw(
    parts: Mapping[str, "Report"],
    formats: Sequence[str],
    path_for: Callable[[str], Path],
    notice: Callable[[str], None],
    progress: Callable[[float], None],
    memory_limit: int | str | None = None,
) -> list[str]:
    """Write the page, and each chart in these formats, and give the files' names, the page first.

    Each file goes to `path_for(name)`. The caller stages and publishes them.
    """
    from yodo_cli.report.stored import outdated

    # The page names one network, so it must not show the numbers of another.
    stale = outdated(parts)
    for text in stale.values():
        notice(f"{text} The page leaves it out. Run it again to have it there.")
    reports = [parts[name] for name in _TOPICS if name in parts and name not in stale]
    longest = min(max(map(_longest_piece, reports)), _LONG_TABLE)
    _free_memory(memory_limit, needed=_BASE_BYTES + _READING_BYTES * longest // _LONG_TABLE)

    _import_matplotlib()
    from yodo_cli.views.document import Detail
    from yodo_cli.views.page.writing import write_files
    from yodo_cli.views.studies import view_of

    articles = [
        replace(article, topic=_TOPICS[report.part])
        for report in reports
        for article in view_of(report).articles(report, Detail(full=True))
    ]
    free_memory = partial(_free_memory, memory_limit, needed=0)
    return write_files(articles, reports, formats, path_for, notice, progress, free_memory)


def _longest_piece(report: "Report") -> int:
    """Count the rows in the first piece of each table, and give the most."""
    first_pieces = (
        next(report.pieces(table, report.schema(table).names[:1]), ()) for table in report.sources
    )
    return max(map(len, first_pieces))


def _free_memory(limit: int | str | None, needed: int) -> int:
    """Release idle memory and measure what the limit leaves, which must cover what is needed."""
    import psutil
    import pyarrow

    from yodo_cli.engine.budget import Budget, budget

    gc.collect()
    pyarrow.default_memory_pool().release_unused()
    # The page loads no compiler, so only what the process holds now is reserved.
    allowed = Budget(budget(limit).limit, psutil.Process().memory_info().rss)
    allowed.require(needed, "Plotting the page", "run yodo report by itself")
    return allowed.free


def _import_matplotlib() -> None:
    """Import it quietly, even where a notebook has set a backend that this environment lacks."""
    if "matplotlib" not in sys.modules:
        logging.getLogger("matplotlib").setLevel(logging.ERROR)
        backend = os.environ.pop("MPLBACKEND", None)
        import matplotlib

        if backend:
            os.environ["MPLBACKEND"] = backend
            with suppress(ValueError):
                matplotlib.rcParams["backend"] = backend
