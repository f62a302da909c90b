"""One network gives the same tables in every format, however its text was saved."""

import gzip
import re
import unicodedata

import pytest

from tests.support.dialects import COMMUTE, DIALECTS, contents, edited, read, refusal
from yodo_cli.formats.loading import read_with_format
from yodo_cli.formats.text import decode_text

FORMATS = {".bif": "BIF", ".xdsl": "XDSL", ".net": "NET", ".xml": "XMLBIF"}
FORMATS |= {".dsc": "DSC", ".dne": "DNE"}
SAVED_AS = {
    "UTF-8": lambda text: text.encode(),
    "UTF-8 with a mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16 with a mark": lambda text: text.encode("utf-16"),
    "UTF-16 LE": lambda text: text.encode("utf-16-le"),
    "UTF-16 BE": lambda text: text.encode("utf-16-be"),
    "UTF-32": lambda text: text.encode("utf-32"),
    "Windows-1252": lambda text: text.encode("cp1252"),
    "CRLF": lambda text: text.replace("\n", "\r\n").encode(),
    "CR": lambda text: text.replace("\n", "\r").encode(),
    "no final newline": lambda text: text.rstrip().encode(),
    "blank lines first": lambda text: f"\n \n{text}".encode(),
    "a DOS end mark": lambda text: f"{text}\x1a".encode(),
    "gzip": lambda text: gzip.compress(text.encode("utf-16")),
}


def test_every_format_has_a_dialect():
    assert {path.suffix for path in DIALECTS.values()} == set(FORMATS)


@pytest.mark.parametrize("dialect", DIALECTS)
def test_each_dialect_gives_the_same_tables_whatever_its_file_is_called(dialect, tmp_path):
    path = tmp_path / "network.txt"
    path.write_bytes(DIALECTS[dialect].read_bytes())
    network, format_name = read_with_format(path, normalize=False)
    assert contents(network) == COMMUTE
    assert format_name == FORMATS[DIALECTS[dialect].suffix]
    assert network.notices == ()


@pytest.mark.parametrize("dialect", DIALECTS)
def test_the_way_of_saving_changes_nothing(dialect):
    text = edited(dialect, "summer", "été_œ")
    expected = COMMUTE | {"Season": (("winter", "spring", "été_œ"), *COMMUTE["Season"][1:])}
    for way, save in SAVED_AS.items():
        assert contents(read(save(text))) == expected, way


@pytest.mark.parametrize("dialect", DIALECTS)
def test_a_name_may_be_declared_in_one_normal_form_and_used_in_another(dialect):
    composed, decomposed = (unicodedata.normalize(form, "Plüie") for form in ("NFC", "NFD"))
    text = edited(dialect, "Rain", composed).replace(composed, decomposed, 1)
    assert [table for _, _, table in contents(read(text)).values() if len(table) == 6] == [
        COMMUTE["Road"][2]
    ]


def test_a_declared_encoding_is_used():
    text = edited("genie.xdsl", "ISO-8859-1", "windows-1251", "summer", "лето")
    network = read(text.encode("cp1251"))
    assert network.nodes[0].states[2] == "лето"
    assert network.notices == ()


def test_a_guessed_code_page_gets_a_notice():
    [notice] = read(edited("rows.bif", "summer", "été").encode("cp1252")).notices
    assert "Windows-1252" in notice
    assert "été" in notice


def test_a_stray_byte_leaves_the_rest_of_a_utf_8_file_as_it_is():
    content = edited("rows.bif", "summer", "été").encode().replace(b"Labelled", b"\x93")
    assert read(content).nodes[0].states[2] == "été"


def test_an_unknown_declared_encoding_is_named():
    text = edited("genie.xdsl", "ISO-8859-1", "klingon", "summer", "été")
    assert "unknown encoding klingon" in str(refusal(text.encode("cp1252")))


@pytest.mark.parametrize("dialect", ["genie.xdsl", "flat.net", "version_0_3.xml"])
def test_decimal_commas_are_read_where_a_comma_separates_nothing(dialect):
    assert contents(read(edited(dialect, " 0.", " 0,"))) == COMMUTE


@pytest.mark.parametrize("dialect", ["rows.bif", "flat.bif", "numbered.dsc", "netica.dne"])
def test_decimal_commas_are_named_where_they_are_ambiguous(dialect):
    for normalize in (False, True):
        assert "decimal commas" in str(refusal(edited(dialect, "0.", "0,"), normalize))


@pytest.mark.parametrize("dialect", ["flat.bif", "hugin.net", "numbered.dsc", "typed.dne"])
def test_a_word_processors_quotes_are_quotes(dialect):
    pieces = edited(dialect).split('"')
    text = pieces[0] + "".join(
        "“”"[position % 2] + piece for position, piece in enumerate(pieces[1:])
    )
    assert contents(read(text)) == COMMUTE


def test_other_files_are_decoded_the_same_way():
    assert decode_text("é\r\nb\r".encode("utf-16")) == "é\nb\n"
    with pytest.raises(UnicodeError, match="binary"):
        decode_text(b"\x00\x01\x02\xff" * 50)


@pytest.mark.parametrize(
    ("content", "word"),
    [
        (b"", "empty"),
        (b"// nothing\n", "empty"),
        (b"network x { }", "no nodes"),
        (b"a,b\n1,2\n", "not a network"),
        (b'{"nodes": []}', "JSON"),
        (b"<!DOCTYPE html><html></html>", "web page"),
        (b"<graphml/>", "<graphml>"),
        (b"BAYES\n2\n2 2\n", "UAI"),
        (b"net Old\n{\n HEADER = { ID = Old; };\n};", "DSL"),
        (b"version https://example.org/spec/v1\noid sha256:0\n", "Git LFS"),
        (b"PK\x03\x04rest", "ZIP"),
        (bytes(range(256)) * 4, "binary"),
        (gzip.compress(b"network x { }", mtime=0)[:-9], "damaged gzip"),
    ],
)
def test_a_file_of_another_sort_is_called_what_it_is(content, word):
    assert word in str(refusal(content))


@pytest.mark.parametrize("dialect", ["rows.bif", "genie.xdsl", "hugin.net", "netica.dne"])
@pytest.mark.parametrize(
    ("encoding", "name"),
    # The second and fourth are also valid UTF-8. The third has the bytes of \ and |.
    [
        ("gbk", "降雨"),
        ("gbk", "状态"),
        ("shift_jis", "表ポ"),
        ("cp1250", "Déšť"),
        ("cp949", "강수"),
    ],
)
def test_a_named_encoding_gives_the_real_names_and_does_not_spoil_utf_8(dialect, encoding, name):
    text = re.sub(r"[^\0-\x7f]", "", edited(dialect)).replace("Rain", name)
    for stored in (text.encode(encoding), text.encode(), text.encode("utf-16")):
        network = read(stored, encoding=encoding)
        assert contents(network)[name] == COMMUTE["Rain"]
        assert (network.notices, network.read_options["encoding"]) == ((), encoding)


def test_a_wrong_or_missing_encoding_is_named_as_the_cause():
    stored = edited("rows.bif", "wet", "ボ").encode("shift_jis").replace(b"\x83{", b"\x83}")
    assert "pass --encoding" in str(refusal(stored))
    assert "not valid UTF-8. Check --encoding" in str(refusal(stored, encoding="utf8"))
    for wrong in ("klingon", "hex", ""):
        assert "is not an encoding" in str(refusal(edited("rows.bif"), encoding=wrong))
