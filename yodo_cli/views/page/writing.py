"""Write the page, one file that holds its own styles, script and charts, and the chart files."""

import base64
import hashlib
import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from importlib.resources import files
from itertools import count
from pathlib import Path

from jinja2 import Environment, StrictUndefined
from markupsafe import Markup

from yodo_cli.report.manifest import MANIFEST, Manifest
from yodo_cli.report.stored import Report
from yodo_cli.text import counted
from yodo_cli.version import __version__
from yodo_cli.views.document import Article, Chart, Ranking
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
from yodo_cli.views.wording import abridged

_PALETTE = (
    f":root {{ --ink: {INK}; --muted: {MUTED}; --rule: {RULE}; --stripe: {STRIPE}; "
    f"--white: {WHITE}; --raises: {RAISES}; --lowers: {LOWERS}; --holds: {HOLDS}; "
    f"--neutral: {NEUTRAL}; --pale: {PALE}; --deep: {DEEP}; }}"
)
_OUTSIDE_TAGS = re.compile(r"<metadata>.*?</metadata>|(?<=>)\n *(?=<)", re.DOTALL)
_INSIDE_TAGS = re.compile(
    r'(?<=<g) id="[^"]*"|font-family: [^;]*; | transform="rotate\(-?0 [^"]*"|(?<=\.\d\d)\d+'
)
"""What a drawing can do without in a page: ids that would repeat, the font, and idle digits."""
_MOST_NOTICES = 50
_PRINTED_HEIGHT = 720.0
"""A chart that is taller is printed in pieces, since shrinking it to a page would hide its text."""


@dataclass(frozen=True)
class _Drawing:
    svg: Markup
    width: float
    pages: Sequence[tuple[float, ...]]


def write_files(
    articles: Sequence[Article],
    parts: Mapping[str, Report],
    formats: Sequence[str],
    path_for: Callable[[str], Path],
    notice: Callable[[str], None],
    progress: Callable[[float], None],
    room: Callable[[], int],
) -> list[str]:
    """Write the page and the chart files. `room` gives the bytes that a picture may take."""
    charts = [(a, s.title, as_chart(s.chart)) for a in articles for s in a.sections if s.chart]
    figures = {f"{each[2].name}.{kind}": (*each, kind) for kind in formats for each in charts}
    done, lacking = count(1), set[str]()

    def drew() -> None:
        progress(next(done) / (len(charts) + len(figures)))

    _write_page(articles, [part.manifest for part in parts.values()], path_for(HTML), drew)
    for name, (article, title, chart, kind) in figures.items():
        # Away from the page, a chart has to say what it is about.
        canvas = Canvas(WIDE, kind)
        canvas.paragraph(title, size=10, bold=True)
        canvas.paragraph(" = ".join(filter(None, [article.question, article.answer])), MUTED)
        canvas.y += 6
        chart.draw(canvas)
        path_for(name).write_bytes(canvas.render(room() if kind == "png" else math.inf))
        lacking |= canvas.lettering.lacking
        drew()
    if lacking:
        some = ", ".join(sorted(lacking)[:5]) + " and more" * (len(lacking) > 5)
        notice(
            f"No installed font has {some}, so the PNG and PDF charts show code points instead. "
            "Install a font with those characters, or use --charts svg."
        )
    return [HTML, *figures]


def _write_page(
    articles: Sequence[Article], manifests: Sequence[Manifest], path: Path, drew: Callable[[], None]
) -> None:
    environment = Environment(
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        finalize=lambda value: shown(value) if type(value) is str else value,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}

    def drawn(body: Ranking | Chart) -> tuple[_Drawing, _Drawing | None]:
        chart = as_chart(body)
        both = _inline(chart, WIDE), _inline(chart, NARROW) if chart.reflows else None
        drew()
        return both

    script = f'\n"use strict";\n{_asset("curve.js")}\n{_asset("table.js")}'
    facts = {term: fact for article in articles for term, fact in article.facts.items()}
    pieces = environment.from_string(_asset("page.html")).generate(
        articles=articles,
        lookup=next((article.lookup for article in articles if article.lookup), None),
        drawn=drawn,
        split=_split,
        network=_network_name(manifests[0]),
        notices=_notices(manifests),
        terms={term: text for article in articles for term, text in article.terms.items()},
        facts=_provenance(manifests[0], facts),
        version=__version__,
        style=Markup(f"{_PALETTE}\n{_asset('page.css')}"),
        script=Markup(script),
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )
    with path.open("wb") as file:
        file.writelines(piece.encode() for piece in pieces)


def _notices(manifests: Sequence[Manifest]) -> list[str]:
    every = list(dict.fromkeys(text for own in manifests for text in own.get("notices") or ()))
    rest = len(every) - _MOST_NOTICES
    return every[:_MOST_NOTICES] + [f"{rest:,} more are in {MANIFEST}."] * (rest > 0)


def _network_name(manifest: Manifest) -> str | None:
    """Leave out the file's folders, which are the analyst's own business once the page is sent."""
    path = manifest["network"]["path"]
    return re.split(r"[/\\]", path)[-1] if path else None


def _provenance(manifest: Manifest, about_queries: Mapping[str, str]) -> dict[str, str]:
    options, version = manifest["options"], manifest.get("yodo_version", __version__)
    nodes = counted(len(manifest["graph"]), "node")
    return {
        "Network": f"{_network_name(manifest) or 'A model made in Python'}, with {nodes}",
        "SHA-256 of its file": manifest["network"]["sha256"],
        **about_queries,
        **{
            f"Values of {node}": abridged(", ".join(f"{value:.15g}" for value in values))
            for node, values in (options.get("values") or {}).items()
        },
        "Only these nodes": ", ".join(options.get("only") or ()),
        "Nodes left out": ", ".join(options.get("skip") or ()),
        "Also left out": "Parameters of exactly 0 or 1" * bool(options.get("skip_certain")),
        "Rows": "Rescaled where they did not sum to 1" * bool(options.get("normalize")),
        "Analysed with": f"yodo {version}",
        "Drawn with": f"yodo {__version__}" * (__version__ != version),
    }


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
