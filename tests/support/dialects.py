"""One small network in every format and dialect, and ways to read a text as a file."""

import pytest

from tests.support.places import ROOT
from yodo_cli.formats.faults import InvalidNetworkError
from yodo_cli.formats.loading import read_bytes

DIALECTS = {path.name: path for path in sorted((ROOT / "tests/formats/dialects").iterdir())}

COMMUTE = {
    "Season": (("winter", "spring", "summer"), [], [[0.25, 0.35, 0.4]]),
    "Rain": (("dry", "wet"), ["Season"], [[0.45, 0.55], [0.7, 0.3], [0.85, 0.15]]),
    "Road": (
        ("clear", "slow", "jam", "closed"),
        ["Rain", "Season"],
        [
            [0.6, 0.25, 0.1, 0.05],
            [0.7, 0.2, 0.08, 0.02],
            [0.8, 0.12, 0.07, 0.01],
            [0.2, 0.35, 0.3, 0.15],
            [0.4, 0.33, 0.21, 0.06],
            [0.5, 0.28, 0.18, 0.04],
        ],
    ),
}


def contents(network):
    """States, parents and rows by node, in the shape of `COMMUTE`."""
    return {
        node.name: (
            node.states,
            [network.nodes[parent].name for parent in node.parents],
            None if node.table is None else node.table.tolist(),
        )
        for node in network.nodes
    }


def edited(dialect, *changes):
    """The text of a dialect after replacing old, new, old, new and so on."""
    text = DIALECTS[dialect].read_text(encoding="utf-8")
    for old, new in zip(changes[::2], changes[1::2], strict=True):
        assert old in text
        text = text.replace(old, new)
    return text


def read(content, normalize=False, **options):
    stored = content.encode() if isinstance(content, str) else content
    return read_bytes(stored, "net", normalize=normalize, **options)[0]


def refusal(content, normalize=False, **options):
    with pytest.raises(InvalidNetworkError) as caught:
        read(content, normalize, **options)
    return caught.value


def line_of(text, part):
    return text[: text.index(part)].count("\n") + 1
