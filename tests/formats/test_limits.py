"""Files that would take all memory or time are refused, and XML reads nothing else."""

import gzip
import tracemalloc

import pytest

from tests.support.dialects import COMMUTE, DIALECTS, contents, edited, read, refusal
from yodo_cli import load
from yodo_cli.errors import NetworkError, ResourceError
from yodo_cli.formats.faults import MAX_FAULTS, MAX_FILE_BYTES

MIB = 2**20


def refused_within(content, memory):
    tracemalloc.start()
    try:
        message = str(refusal(content))
        assert tracemalloc.get_traced_memory()[1] < memory
    finally:
        tracemalloc.stop()
    return message


def with_defaults(parents, children):
    names = [f"P{position}" for position in range(parents)]
    blocks = [(name, "") for name in names]
    blocks += [(f"C{position}", f"| {', '.join(names)}") for position in range(children)]
    return "".join(
        f"variable {name} {{ type discrete [2] {{ a, b }}; }}\n"
        f"probability ( {name} {given} ) {{ default 0.5, 0.5; }}\n"
        for name, given in blocks
    )


def with_doctype(declarations, reference):
    doctype = f"<!DOCTYPE smile [{declarations}]><smile "
    return edited("genie.xdsl", "<smile ", doctype, "Time of year", reference)


def test_a_gzip_file_that_unpacks_past_the_limit_is_never_held_whole():
    member = gzip.compress(b" " * 16 * MIB, compresslevel=1)
    assert "256 MiB" in refused_within(member * 17, 100 * MIB)


def test_a_large_file_is_refused_by_its_size(tmp_path):
    with (tmp_path / "large.bif").open("wb") as file:
        file.truncate(MAX_FILE_BYTES + 1)
    with pytest.raises(NetworkError, match="too large"):
        load(tmp_path / "large.bif")


@pytest.mark.parametrize(("parents", "children"), [(40, 1), (200, 1), (22, 7)])
def test_declared_tables_are_measured_together_before_any_is_built(parents, children):
    message = refused_within(with_defaults(parents, children), 5 * MIB)
    assert "50,000,000 entries" in message
    assert f"C0, with 2 states and {parents} parents" in message


def test_a_table_of_a_million_entries_is_read():
    assert read(with_defaults(19, 1)).nodes[-1].table.shape == (2**19, 2)


def test_a_noisy_max_node_counts_what_computing_it_takes():
    states = "".join(f'<state id="s{position}"/>' for position in range(1000))
    node = f'<noisymax id="Y">{states}<parameters>1{" 0" * 999}</parameters></noisymax>'
    assert "too large" in str(refusal(f"<smile><nodes>{node}</nodes></smile>"))


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("<smile>" + "<a>" * 10_000, "nested too deeply"),
        ("bnet x {" + "a {" * 10_000, "nested too deeply"),
        ("net {" + "a = {" * 10_000, "nested too deeply"),
        ('<smile id="' + "x" * MIB, "tag is too long"),
        ("bnet x { node A { numstates = 999999999999; }; };", "too many states"),
        (with_doctype('<!ENTITY a "x"><!ENTITY b "&a;&a;">', "&b;"), "without limit"),
        (with_doctype('<!ENTITY a "x"><!ENTITY b "&#38;a;&#38;a;">', "&b;"), "without limit"),
        (with_doctype(f'<!ENTITY a "{"x" * 10_000}">', "&a;" * 10_000), "limit of 1 MiB"),
    ],
    ids=lambda value: value[:20],
)
def test_nesting_and_expansion_have_limits(content, words):
    assert words in refused_within(content, 5 * MIB)


def test_xml_has_a_limit_on_tags(monkeypatch):
    monkeypatch.setattr("yodo_cli.formats.xmltree.MAX_TAGS", 20)
    assert "too many tags" in str(refusal(edited("genie.xdsl")))


def test_a_small_entity_is_expanded():
    assert (
        read(with_doctype('<!ENTITY t "Term">', "&t; &amp; year")).nodes[0].label == "Term & year"
    )


def test_xml_never_reads_another_file(tmp_path):
    other = tmp_path / "other.dtd"
    other.write_text('<!ENTITY e "from the other file">')
    for declaration in (f'<!ENTITY e SYSTEM "{other}">', f'<!ENTITY % p SYSTEM "{other}">%p;'):
        assert "yodo reads no other file" in str(refusal(with_doctype(declaration, "&e;")))
    text = edited("genie.xdsl", "<smile ", f'<!DOCTYPE smile SYSTEM "{other}"><smile ')
    assert contents(read(text)) == COMMUTE
    assert "undefined entity" in str(refusal(text.replace("Time of year", "&e;")))


def test_reading_stops_after_a_thousand_faults():
    faults = refusal("variable A { oops }\n" * 50_000).faults
    assert len(faults) == MAX_FAULTS + 1
    assert "stopped after" in faults[-1].message


@pytest.mark.parametrize("dialect", DIALECTS)
@pytest.mark.parametrize("filler", ["/* ", "<!-- ", "(", '"', "a ", "0.5,", "<![CDATA["])
def test_one_long_line_of_anything_is_refused_without_a_second_scan(dialect, filler):
    """A reader that scanned the line again from each position would run for hours."""
    text = edited(dialect)
    cut = text.index(".35")
    assert refusal(text[:cut] + filler * (200_000 // len(filler))).faults


def test_what_would_not_fit_in_memory_is_refused_before_it_is_built():
    tracemalloc.start()
    with pytest.raises(ResourceError, match=r"24 parents.*need about 13,9\d\d MB.*leaves 200 MB"):
        read(with_defaults(24, 1), free_bytes=200 * 2**20)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2**22
    assert len(read(with_defaults(17, 1), free_bytes=200 * 2**20).nodes) == 18


def test_a_file_too_large_to_parse_in_memory_is_refused_as_it_is_unpacked():
    stored = gzip.compress(b" " * 2**23 + edited("rows.bif").encode(), 1)
    with pytest.raises(ResourceError, match="reading this file"):
        read(stored, free_bytes=2**25)
