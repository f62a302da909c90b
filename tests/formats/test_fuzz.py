"""A damaged file gives a valid network or our own error. `make fuzz` runs many more rounds."""

import os
import random
import re
from contextlib import suppress
from graphlib import TopologicalSorter
from math import prod

import numpy as np
import pytest

from tests.support.dialects import COMMUTE, DIALECTS, contents, edited, read
from tests.support.places import PUMP, ROOT
from yodo_cli.formats.faults import InvalidNetworkError
from yodo_cli.model.tables import tables_of

ROUNDS = int(os.environ.get("YODO_FUZZ_ROUNDS", "250"))
WEAR = ROOT / "sample_networks/bearing_wear.xdsl"
PAYOFFS = """<utility id="U" dynamic="plate"><parents>Load</parents><utilities>2 1</utilities>
</utility><mau id="S" dynamic="plate"><parents>U</parents><weights>1</weights></mau>"""
SEEDS = {name: edited(name) for name in DIALECTS} | {
    "noisy.xdsl": re.sub(r"<extensions>.*</extensions>", "", PUMP.read_text(), flags=re.S),
    "dynamic.xdsl": re.sub(r"<extensions>.*</extensions>", "", WEAR.read_text(), flags=re.S)
    .replace("</nodes>", f"{PAYOFFS}</nodes>")
    .replace(
        "</dynamic>",
        '<mau id="S" order="1"><parents>S</parents><weights>1 1</weights></mau></dynamic>',
    ),
    "class.net": 'class C { inputs = (); node A b { states = ("x" "y"); } continuous node G { }\n'
    + 'node D { states = ("x"); } potential (D | A b) { data = (1 1); experience = (3 4); } }',
    "decisions.net": edited("flat.net")
    + 'decision D { states = ("" ""); subtype = interval; state_values = (0 1 2); }\n'
    + "potential (D | Road) { model_data = (1); }\n"
    + "utility U { } potential (U | D) { data = (1 0); }",
    "functions.dne": edited(
        "typed.dne",
        "node Rain",
        "node F { discrete = FALSE; levels = (0, 1, 2); parents = (Rain);\n"
        "functable = (#0, 1.5); };\n"
        "node G { discrete = TRUE; numstates = 2; parents = (F); probs = (#1, 1, @undef); };\n"
        "node U { kind = UTILITY; levels = (4, 2); parents = (F); functable = (#1, #0); };\n"
        "node K { kind = CONSTANT; value = 1; }; node Rain",
    ),
}
TOKEN = re.compile(r"<[^<>]*>|[\w.]+|\s+|.", re.S)
STRAYS = [*"{}()[];,|=\"'<>&%#\\\n\0é", "/*", "//", "<!--", "-1", "nan", "1e999", "9" * 30, "²"]


def damaged(text, generator):
    tokens = TOKEN.findall(text)
    for _ in range(generator.choice((1, 1, 1, 2, 3, 8))):
        here, there = (generator.randrange(len(tokens)) for _ in range(2))
        run = slice(here, here + generator.choice((1, 1, 1, 2, 5, 30)))
        match generator.randrange(7):
            case 0:
                tokens[here:] = [tokens[here][: generator.randrange(5)]]
            case 1:
                tokens[here], tokens[there] = tokens[there], tokens[here]
            case 2:
                tokens[run] = [""]
            case 3:
                tokens[run] *= generator.choice((2, 2, 3, 50))
            case 4:
                tokens[here] = tokens[there]
            case 5:
                tokens[there:there] = tokens[run]
            case 6:
                tokens[here] = generator.choice(STRAYS)
    data = bytearray("".join(tokens).encode(generator.choice(("utf-8",) * 9 + ("utf-16",))))
    if data and generator.random() < 0.1:
        data[generator.randrange(len(data))] = generator.randrange(256)
    return bytes(data)


def assert_valid(network):
    nodes = network.nodes
    assert len(network.index) == len(nodes) > 0
    TopologicalSorter(dict(enumerate(node.parents for node in nodes))).prepare()
    for node in nodes:
        assert len(set(node.states)) == len(node.states)
        assert len(set(node.parents)) == len(node.parents)
        assert (node.table is not None) == (node.kind in ("cpt", "deterministic", "noisymax"))
        if node.table is not None:
            sizes = [len(nodes[parent].states) for parent in node.parents]
            rows = sum(sizes) + 1 if node.kind == "noisymax" else prod(sizes)
            assert node.table.shape == (rows, len(node.states))
            assert node.table.min() >= 0
            assert np.abs(node.table.sum(axis=1) - 1).max() < 1e-12
    for utility in network.utilities:
        rows = prod(len(nodes[parent].states) for parent in utility.parents)
        shape = {"utility": (rows,), "mau": (rows, len(utility.terms))}.get(utility.kind)
        assert utility.values.shape == shape if shape else utility.reason in network.notices
    assert np.isfinite(tables_of(network).values).all()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", SEEDS)
def test_a_damaged_file_gives_a_valid_network_or_our_own_error(seed):
    assert_valid(read(SEEDS[seed]))
    refused = 0
    for round_number in range(ROUNDS):
        generator = random.Random(f"{seed} {round_number}")
        content = damaged(SEEDS[seed], generator)
        try:
            assert_valid(read(content, normalize=generator.random() < 0.3))
        except InvalidNetworkError as error:
            refused += 1
            assert all(fault.message.isprintable() and fault.line >= 0 for fault in error.faults)
            assert str(error).startswith("net:")
        except Exception as error:
            error.add_note(f"Round {round_number} read {content!r}")
            raise
    assert 0 < refused < ROUNDS


# In typed.bif, a doubled slash comments a row out, and its default row rightly steps in.
@pytest.mark.parametrize("dialect", sorted(DIALECTS.keys() - {"typed.bif"}))
def test_one_lost_or_doubled_token_never_silently_changes_or_drops_a_table(dialect):
    tokens = TOKEN.findall(SEEDS[dialect])
    expected = [None, *(rows for _, _, rows in COMMUTE.values())]
    for position, token in enumerate(tokens):
        for times in () if token.isspace() else (0, 2):
            text = "".join([*tokens[:position], token * times, *tokens[position + 1 :]])
            with suppress(InvalidNetworkError):
                network = read(text)
                kept = [rows in expected for _, _, rows in contents(network).values()]
                assert kept == [True] * len(COMMUTE) or network.notices, text
