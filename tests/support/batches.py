"""Case files for tests, and reports read back as plain lines."""

import csv
import json
import math
from collections import defaultdict
from pathlib import Path

import numpy as np

import yodo_cli

TABLES = ("queries", "parameters", "pairs", "nodes", "summary")


def random_cases(network, names, count, seed=0, empty=0.3):
    generator = np.random.default_rng(seed)
    nodes = [network.nodes[network.index[name]] for name in names]
    return [
        {
            n.name: n.states[generator.integers(len(n.states))]
            for n in nodes
            if generator.random() > empty
        }
        for _ in range(count)
    ]


def write_cases(path, names, cases):
    """The ids are c0, c1 and so on."""
    with Path(path).open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, ["id", *names])
        writer.writeheader()
        writer.writerows({"id": f"c{at}", **case} for at, case in enumerate(cases))
    return path


def read(table, directory="yodo-report"):
    return getattr(yodo_cli.read_report(directory), table).to_pylist()


def by_query(lines):
    groups = defaultdict(list)
    for line in lines:
        groups[line["query"]].append(line)
    return groups


def key(line, suffix=""):
    return tuple(line[name + suffix] for name in ("node", "row", "state"))


def contents(directory):
    """Every file below a folder, hidden ones too."""
    paths = Path(directory).rglob("*")
    return {str(p.relative_to(directory)): p.is_file() and p.read_bytes() for p in paths}


def assert_close(found, expected, ignoring=("query",)):
    """Two lines agree to 1e-9, and on what is exactly 0 or does not exist."""
    for name, value in expected.items():
        if name in ignoring:
            continue
        if isinstance(value, float) and (value or name == "log10_evidence"):
            assert math.isclose(found[name], value, rel_tol=1e-9, abs_tol=1e-12), (
                name,
                found,
                expected,
            )
            assert found[name] or name == "log10_evidence", (name, found, expected)
        else:
            assert found[name] == value, (name, found, expected)


def drop_checksums(directory):
    """As in a report of release 1.0, where an edit by hand gets as far as the readers."""
    path = Path(directory, "manifest.json")
    manifest = json.loads(path.read_text())
    del manifest["checksums"]
    path.write_text(json.dumps(manifest))
