"""Write the page, one file that holds its own styles, script and charts, and the chart files."""

import base64
import hashlib
import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from importlib.resources import files
from itertools import count
from pathlib import Path

from jinja2 import Environment, StrictUndefined
from markupsafe import Markup

from yodo_cli.report.stored import Report
from yodo_cli.text import listing
from yodo_cli.version import __version__
from yodo_cli.views.document import Article, Chart, Ranking, glossary
from yodo_cli.views.page import HTML
from yodo_cli.views.page.bars import as_chart
from yodo_cli.views.page.canvas import NARROW, WIDE, Canvas
from yodo_cli.views.page.lettering import shown
from yodo_cli.views.scales import (
    DEEP,
    HOLDS,
    INK,
    LOWERS,
    MUTED,
    NEUTRAL,
    PALE,
    RAISES,
    RULE,
    STRIPE,
    WHITE,
)
from yodo_cli.views.studies.provenance import facts_of, network_name, notices_of

_PALETTE = (
    f":root {{ --ink: {INK}; --muted: {MUTED}; --rule: {RULE}; --stripe: {STRIPE}; "
    f"--white: {WHITE}; --raises: {RAISES}; --lowers: {LOWERS}; --holds: {HOLDS}; "
    f"--neutral: {NEUTRAL}; --pale: {PALE}; --deep: {DEEP}; }}"
)
_OUTSIDE_TAGS = re.compile(r"<metadata>.*?</metadata>|(?<=>)\n *(?=<)", re.DOTALL)
_INSIDE_TAGS = re.compile(
    r'(?<=<g) id="[^"]*"|font-family: [^;]*; | transform="rotate\(-?0 [^"]*"|(?<=\.\d\d)\d+'
)
"""What a drawing can do without in a page: ids that would repeat, the font, and needless digits."""
_PRINTED_HEIGHT = 720.0
"""A chart that is taller is printed in pieces, since shrinking it to a page would hide its text."""


@dataclass(frozen=True)
class _Drawing:
    svg: Markup
    width: float
    pages: Sequence[tuple[float, ...]]


def write_files(
    articles: Sequence[Article],
    parts: Sequence[Report],
    formats: Sequence[str],
    path_for: Callable[[str], Path],
    notice: Callable[[str], None],
    progress: Callable[[float], None],
    free_memory: Callable[[], int],
) -> list[str]:
    """Write the page and the chart files. `free_memory` gives the bytes that a picture may take."""
    charts = [
        (article, section.title, as_chart(section.chart))
        for article in articles
        for section in article.sections
        if section.chart
    ]
    steps_done = count(1)

    def advance() -> None:
        progress(next(steps_done) / (len(charts) * (1 + len(formats))))

    _write_page(articles, parts, path_for(HTML), advance)
    names, missing_characters = [HTML], set[str]()
    for suffix in formats:
        for article, title, chart in charts:
            # Away from the page, a chart has to say what it is about.
            canvas = Canvas(WIDE, suffix)
            canvas.paragraph(title, size=10, bold=True)
            canvas.paragraph(article.headline, MUTED)
            canvas.y += 6
            chart.draw(canvas)
            names.append(f"{chart.name}.{suffix}")
            memory = free_memory() if suffix == "png" else math.inf
            path_for(names[-1]).write_bytes(canvas.render(memory))
            missing_characters |= canvas.lettering.missing
            advance()
    if missing_characters:
        notice(
            f"No installed font has {listing(sorted(missing_characters), 5)}, so the PNG and PDF "
            "charts show code points instead. Install a font with those characters, or use "
            "--charts svg."
        )
    return names


def _write_page(
    articles: Sequence[Article], parts: Sequence[Report], path: Path, advance: Callable[[], None]
) -> None:
    environment = Environment(
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        finalize=lambda value: shown(value) if type(value) is str else value,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}

    def drawn(body: Ranking | Chart) -> tuple[_Drawing, _Drawing | None]:
        """Draw a chart for a wide screen, and again for a phone if it can be laid out for one."""
        chart = as_chart(body)
        wide = _inline(chart, WIDE)
        narrow = _inline(chart, NARROW) if chart.reflows else None
        advance()
        return wide, narrow

    script = f'\n"use strict";\n{_asset("curve.js")}\n{_asset("table.js")}'
    pieces = environment.from_string(_asset("page.html")).generate(
        articles=articles,
        lookup=next((article.lookup for article in articles if article.lookup), None),
        drawn=drawn,
        split=_split,
        network=network_name(parts[0]),
        notices=notices_of(parts),
        terms=glossary(articles),
        facts=facts_of(parts, articles),
        version=__version__,
        style=Markup(f"{_PALETTE}\n{_asset('page.css')}"),
        script=Markup(script),
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )
    with path.open("wb") as file:
        file.writelines(piece.encode() for piece in pieces)


def _split(sentence: str, names: Sequence[str]) -> list[str]:
    """Cut a sentence so that every second piece is one of the names."""
    present = sorted((name for name in names if name in sentence), key=len, reverse=True)
    return re.split(f"({'|'.join(map(re.escape, present))})", sentence) if present else [sentence]


def _asset(name: str) -> str:
    return files(__package__).joinpath("assets", name).read_text(encoding="utf-8")


def _inline(chart: Chart, width: float) -> _Drawing:
    canvas = Canvas(width, "svg")
    chart.draw(canvas)
    # Matplotlib has escaped the names.
    svg = _OUTSIDE_TAGS.sub("", canvas.render().decode().partition("<svg")[2])
    svg = re.sub("<[^>]*>", lambda tag: _INSIDE_TAGS.sub("", tag[0]), svg)
    if width == WIDE:
        svg = svg.replace("<g>", f'<g id="{chart.name}">', 1)
    return _Drawing(Markup("<svg" + svg), canvas.width, canvas.pages(_PRINTED_HEIGHT))
