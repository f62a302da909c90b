"""The HTML page and the chart files, made from the tables of a report alone.

To put a study on the page, write a module here with one function, `articles(report)`, and list it
in `STUDIES`. It takes the study's part of the report, and gives a `content.Article` for each
question: a headline, key points in plain sentences, and sections. A section holds prose, a
`content.Table` or a `content.Chart`. These make the charts from plain labels and numbers:

    bars.BarChart         a ranking, a tornado or ranges, with one line for each item
    plots.LineChart       numbers along an axis, such as time
    plots.HeatMap         signed numbers in a grid
    graph.graph_section   the network, with shaded nodes and weighted arcs

`source.ReportReader` reads and checks the tables a piece at a time, and words a query's headline.
Charts draw themselves on a `canvas.Canvas`, and `document` fills the template in `assets`.
Escaping, the layout for phones and paper, and the chart files then come by themselves.
"""

import gc
import logging
import os
import sys
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from importlib import import_module
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from yodo_cli.report.stored import Report

HTML = "report.html"
_DRAWING, _READING, _LONG = 96 * 2**20, 80 * 2**20, 2**13
"""The bytes that any page takes, and those on top for reading tables of that many lines or more."""
STUDIES = {
    ("analysis", "strategy"): "decide",
    ("analysis", "queries"): "analysis",
    ("influence", "queries"): "influence",
    ("uncertainty", "queries"): "uncertainty",
}
"""In the page's order: the module that draws a part of the report, if it holds this table."""
_TOPICS = {"influence": "What to observe", "uncertainty": "How sure"}


def draw(
    parts: Mapping[str, "Report"],
    formats: Sequence[str],
    path_for: Callable[[str], Path],
    notice: Callable[[str], None],
    progress: Callable[[float], None],
    memory_limit: int | str | None = None,
) -> list[str]:
    """Write the page, and each chart in these formats, and give the files' names, the page first.

    Each file goes to `path_for(name)`. To stage and publish them is the caller's business.
    """
    from yodo_cli.report.stored import outdated

    # The page names one network, so it must not show the numbers of another.
    stale = outdated(parts)
    for text in stale.values():
        notice(f"{text} The page leaves it out. Run it again to have it there.")
    parts = {name: part for name, part in parts.items() if name not in stale}
    lines = max(
        len(piece)
        for part in parts.values()
        for table in part.sources
        for piece in islice(part.pieces(table, part.schema(table).names[:1]), 1)
    )
    _room(memory_limit, _DRAWING + _READING * min(lines, _LONG) // _LONG)
    _import_matplotlib()
    from yodo_cli.views.page.writing import write_files

    articles = [
        replace(article, topic=_TOPICS.get(part, ""))
        for (part, table), module in STUDIES.items()
        if part in parts and parts[part].has(table)
        for article in import_module(f"{__name__}.{module}").articles(parts[part])
    ]
    room = partial(_room, memory_limit, 0)
    return write_files(articles, parts, formats, path_for, notice, progress, room)


def _room(limit: int | str | None, needed: int) -> int:
    """Give back idle memory and measure what the limit leaves, which must be what is needed."""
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
