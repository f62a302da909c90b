"""Files that other people and other programs wrote."""

import json
import re

import numpy as np
import pytest

from tests.support.dialects import COMMUTE, DIALECTS, contents, edited, read, refusal
from tests.support.places import SHARED, bnlearn
from yodo_cli import analyze, load

INDEX = SHARED / "files" / "index.json"
ENTRIES = json.loads(INDEX.read_text(encoding="utf-8")) if INDEX.exists() else []


@pytest.mark.parametrize("entry", ENTRIES, ids=lambda entry: entry["file"])
def test_a_public_file_gives_its_answers_or_its_refusal(shared, yodo, entry):
    path = shared / "files" / entry["file"]
    checked = yodo("check", path)
    assert checked.code == (2 if "refused" in entry else 0)
    if "refused" in entry:
        assert entry["refused"] in checked.err.replace(str(path), "")
    for query in entry.get("queries", ()):
        result = analyze(path, {query["target"]: query["state"]}, query["given"])
        assert result.probability == pytest.approx(query["probability"], rel=1e-7)
        assert result.log10_evidence == pytest.approx(query["log10_evidence"], abs=1e-7)


def test_a_bnlearn_network_has_the_tables_that_pgmpy_reads():
    import gzip

    from pgmpy.readwrite import BIFReader

    path = bnlearn("child")
    theirs = contents(
        load(BIFReader(string=gzip.decompress(path.read_bytes()).decode()).get_model())
    )
    ours = contents(load(path))
    assert ours.keys() == theirs.keys()
    for name, (states, parents, rows) in ours.items():
        assert (states, parents) == theirs[name][:2]
        np.testing.assert_allclose(rows, theirs[name][2], rtol=1e-12)


def assert_is_commute(network, tolerance):
    """The writer may list the parents in another order, and round."""
    for name, (states, parents, rows) in contents(network).items():
        assert states == COMMUTE[name][0]
        table = np.reshape(rows, [len(COMMUTE[member][0]) for member in (*parents, name)])
        table = table.transpose([*map(parents.index, COMMUTE[name][1]), len(parents)])
        np.testing.assert_allclose(table.ravel(), np.ravel(COMMUTE[name][2]), atol=tolerance)


@pytest.mark.parametrize("writer", ["BIFWriter", "XMLBIFWriter", "NETWriter", "XDSLWriter"])
def test_what_pgmpy_writes_is_read(writer, tmp_path):
    from pgmpy import readwrite

    model = readwrite.BIFReader(str(DIALECTS["rows.bif"])).get_model()
    getattr(readwrite, writer)(model).write(str(tmp_path / "written"))
    assert_is_commute(load(tmp_path / "written"), 1e-12)


@pytest.mark.parametrize("suffix", ["bif", "net", "bifxml"])
def test_what_pyagrum_writes_is_read(suffix, tmp_path):
    agrum = pytest.importorskip("pyagrum")
    path = str(tmp_path / f"written.{suffix}")
    agrum.saveBN(agrum.loadBN(str(DIALECTS["rows.bif"])), path)
    assert_is_commute(load(path), 1e-6)


def test_xdsl_from_pyagrum_is_read_in_its_own_order(tmp_path):
    agrum = pytest.importorskip("pyagrum")
    model = agrum.fastBN("A[2];B[3];C[4];D[2];B->D;C->D;A->D;C->B;A->B")
    agrum.saveBN(model, str(tmp_path / "written.xdsl"))
    network = load(tmp_path / "written.xdsl")
    assert "read in aGrUM's order" in network.notices[0]
    for name, (states, parents, rows) in contents(network).items():
        axes = [*parents, name]
        entries = np.ndindex(*(model.variable(axis).domainSize() for axis in axes))
        theirs = [model.cpt(name)[dict(zip(axes, entry, strict=True))] for entry in entries]
        np.testing.assert_allclose(rows, np.reshape(theirs, (-1, len(states))), atol=1e-5)


@pytest.mark.parametrize("program", ["aGrUM 3.4.0", "aGrUM 1.5.2", "aGrUM"])
def test_an_unchecked_version_of_agrum_is_refused_where_the_order_matters(program):
    text = re.sub(r"<genie[^>]*>", f'<genie app="{program}">', edited("genie.xdsl"))
    assert "first parent fastest" in str(refusal(text))
    one_parent_each = re.sub(r'<cpt id="Road".*?</cpt>', "", text, flags=re.S)
    assert contents(read(one_parent_each))["Rain"] == COMMUTE["Rain"]


def test_an_influence_diagram_from_pyagrum_has_its_utilities(tmp_path):
    agrum = pytest.importorskip("pyagrum")
    model = agrum.fastID("A[3]->*D[2]->$U;A->U;B[4]->U")
    model.utility("U").fillWith(list(range(24)))
    model.saveBIFXML(str(tmp_path / "written.bifxml"))
    network = load(tmp_path / "written.bifxml")
    [utility] = network.utilities
    parents = [network.nodes[parent] for parent in utility.parents]
    rows = np.ndindex(*(len(parent.states) for parent in parents))
    keys = [dict(zip((parent.name for parent in parents), row, strict=True)) for row in rows]
    assert utility.values.tolist() == [model.utility("U")[key | {"U": 0}] for key in keys]


def test_every_published_network_loads_and_every_public_utility_is_usable(shared):
    paths = [*shared.glob("bnrep/*.gz"), *shared.glob("networks/*"), *shared.glob("files/*")]
    for network in (load(path) for path in paths if path.suffix != ".json"):
        assert all(utility.values is not None for utility in network.utilities), network.path
