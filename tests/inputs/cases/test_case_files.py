"""Case files as spreadsheets, R and pandas save them."""

import gzip
from contextlib import suppress
from functools import partial

import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyarrow import parquet

from tests.support.cases import observed, reader_of
from yodo_cli import QueryError, YodoError
from yodo_cli.inputs.cases.reading import read_cases
from yodo_cli.model.network import Network, Node

NETWORK = Network(
    (
        Node("Smoker", ("True", "False")),
        Node("Grade", ("2", "1", "0.5")),
        Node("blood pressure", ("élevé", ">=7.5", "a, b")),
        Node("Stain", ("NA", "none"), label="Gram stain"),
    )
)
PLAIN = "id,Smoker,Grade,blood pressure\np1,True,1,élevé\np2,,0.5,\np3,False,,>=7.5\n"
EXPECTED = {
    "p1": {"Smoker": "True", "Grade": "1", "blood pressure": "élevé"},
    "p2": {"Grade": "0.5"},
    "p3": {"Smoker": "False", "blood pressure": ">=7.5"},
}


cases = reader_of(NETWORK)
evidence_by_id = partial(observed, NETWORK)


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        *(PLAIN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "cp1252")),
        gzip.compress(PLAIN.encode(), mtime=0),
        *(PLAIN.replace(",", separator) for separator in (";", "\t", "|", " , ")),
        *(PLAIN.replace("\n", end) for end in ("\r\n", "\r", "\n\n", ",\n", "\n,,,\n", "\n \n")),
        "sep=;\n" + PLAIN.replace(",", ";").replace("0.5", "0,50"),
        '"Smoker" and Grade, by week,,\n,,,\n' + PLAIN,
        "Smoker,Grade\nTrue,2\nFalse,1\n,0.5\n\n" + PLAIN,
        "Sorted by,Grade\nFirst,1\n" + PLAIN,
        ",Smoker,Grade,\n" + PLAIN,
        PLAIN.upper().replace("\nP", "\np"),
        PLAIN.replace(",1,", ",1.0,").replace(">=", "'>="),
        PLAIN.replace(",,", ",NA,").replace(",\n", ",#N/A\n"),
        PLAIN.replace("id,", ",").replace("blood pressure", "blood.pressure"),
        PLAIN.replace("id,", "Patient_ID,").rstrip(),
        PLAIN.replace("p3", PLAIN.split("\n")[0] + "\np3"),
        '"Smoker" "Grade" "blood.pressure"\n"p1" TRUE 1 "élevé"\n'
        '"p2" NA 0.5 NA\n"p3" FALSE NA ">=7.5"',
    ],
    ids=lambda _: "",
)
def test_every_way_to_save_the_same_cases_reads_the_same(cases, content):
    assert evidence_by_id(cases(content)) == EXPECTED


def test_a_workbook_with_a_cover_sheet_a_title_and_typed_cells(cases, tmp_path):
    import openpyxl

    book = openpyxl.Workbook()
    book.active.append(["About these cases"])
    book.create_sheet("Empty")
    sheet = book.create_sheet("Cases")
    lines = [[], [None, "Week 12"], [], [None, "id", "Smoker", "Grade", "blood pressure"]]
    lines += [[None, "p1", True, 1, "élevé"], [], [None, "p2", None, 0.5]]
    for line in [*lines, [None, "p3", False, None, ">=7.5"]]:
        sheet.append(line)
    book.save(tmp_path / "cases")
    assert evidence_by_id(cases()) == EXPECTED
    assert cases().lines.tolist() == [5, 7, 8]


def test_parquet_with_typed_columns(cases, tmp_path):
    columns = {
        "Smoker": [True, None, False],
        "Grade": pa.array([1.0, 0.5, float("nan")], pa.float32()),
        "blood pressure": pa.array(["élevé", None, ">=7.5"]).dictionary_encode(),
        "__index_level_0__": ["p1", "p2", "p3"],
    }
    parquet.write_table(pa.table(columns), tmp_path / "cases")
    assert evidence_by_id(cases()) == EXPECTED


def test_na_is_a_state_where_the_node_has_it_and_a_number_is_never_a_position(cases):
    assert evidence_by_id(cases("Gram stain,Smoker\nNA,NA\n")) == {"1": {"Stain": "NA"}}
    assert "cases:2: Grade has no state '0'" in cases("Grade\n0\n").faults([0])[0]


def test_without_ids_a_line_of_empty_cells_is_a_case_unless_it_pads_the_end(cases):
    file = cases("Smoker,Grade\n,\n\nTrue,\n,\n,\n")
    assert evidence_by_id(file) == {"1": {}, "2": {"Smoker": "True"}}
    assert "(2) count as cases" in file.notices[0] and "(5, 6) are left out" in file.notices[1]


def test_an_empty_line_in_a_file_of_one_column_is_recorded(cases):
    file = cases("Smoker\nTrue\n\nFalse\n\n\n")
    assert len(file.ids) == 2 and "Empty lines (1 of them) are left out" in file.notices[0]


def test_other_columns_get_a_notice(cases):
    [notice] = cases("Smoker,notes,,\nTrue,fine,x,\n").notices
    assert notice.endswith("left out: notes, column 3.")


@pytest.mark.parametrize("name", ["Grade (1 to 3)", "grade[points]", "Grade （点）"])
def test_a_unit_after_a_name_is_dropped_with_a_notice(cases, name):
    file = cases(f"Smoker,{name},Smoker?\nTrue,2,\n")
    assert evidence_by_id(file) == {"1": {"Smoker": "True", "Grade": "2"}}
    assert f"'{name}' is read as Grade" in file.notices[0] and "out: Smoker?" in file.notices[1]


def test_a_column_that_only_mentions_a_node_is_left_out(cases):
    file = cases("Smoker,Smoker (last year),date of Grade\nTrue,False,May\n")
    assert evidence_by_id(file) == {"1": {"Smoker": "True"}}
    assert file.notices[0].endswith("left out: Smoker (last year), date of Grade.")


def test_an_index_that_pandas_saved_twice_is_left_out(cases):
    file = cases(",Unnamed: 0,Smoker\n0,1,True\n1,2,False\n")
    assert evidence_by_id(file) == {"0": {"Smoker": "True"}, "1": {"Smoker": "False"}}


def test_a_remark_beside_the_cases_is_no_case(cases):
    file = cases("Smoker,,\nTrue,,\n,,checked by us\nFalse,,\n")
    assert evidence_by_id(file) == {"1": {"Smoker": "True"}, "2": {"Smoker": "False"}}
    assert "no name (3) are left out" in file.notices[0]


def test_a_column_of_a_dynamic_network_must_name_its_slice():
    wear = [
        Node(f"Wear@{position}", ("low", "high"), slice=position, base="Wear")
        for position in range(2)
    ]
    network = Network((*wear, Node("Site", ("a", "b"))))
    assert read_cases(network, [{"Wear@1": "high"}]).nodes == (1,)
    for case in ({"wear": "low"}, {"Site": "a", "Wear@0": "low", "Wear@1": "low", "Wear": "low"}):
        with pytest.raises(QueryError, match=r"which slice.*Wear@0, Wear@1"):
            read_cases(network, [case])
    with pytest.raises(QueryError, match="'Wear@7' is not a node"):
        read_cases(network, [{"Wear@0": "low", "Wear@1": "low", "Wear@7": "low"}])


def test_a_line_of_another_length_fails_by_itself(cases):
    file = cases('Smoker,Grade,blood pressure\nTrue,1\nTrue,1,a, b\nTrue,1,"a, b"\n')
    faults = file.faults([0, 1, 2])
    assert sorted(faults) == [0, 1] and "cases:3: The line has 4 cells" in faults[1]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("Smokre,Grade\nTrue,1\n", "Did you mean Smoker"),
        ("Smoker,blood_pressure\nTrue,\n", "Did you mean blood pressure"),
        ("Gade\n1\n", "Did you mean Grade"),
        ("Smoker,Grade_2024\nTrue,1\n", "'Grade_2024' is not named after a node, but its cells"),
        ("Smoker,patientGradeNow\nTrue,0.5\nTrue,NA\n", "states of Grade"),
        ("Smoker,\nTrue,élevé\n", "column 2 is not named after a node"),
        ("Smoker,#REF!\nTrue,2\n", "states of Grade"),
        ("Grade (old),Grade (new)\n1,2\n", "two columns"),
        ("Smoker,Grade\nTrue,1\nGrade,Smoker\n2,False\n", "cases:3: this is a second header"),
        ("Smoker,Grade\nTrue,1\nSmoker,Stain\nTrue,NA\n", "cases:3: this is a second header"),
        ("id,Grade\np1,1\nid,Stain\np2,NA\n", "cases:3: this is a second header"),
        ("Smoker,Grade\nTrue,1\nStain,\nNA,\n", "cases:3: this is a second header"),
        ("Smoker,Grade\nTrue,1\n\nWard 2\n" + PLAIN, "cases:1: this is the header of a table"),
        ("Ward 1\nid,Grade\np0,\np9,2\n" + PLAIN, "cases:2: this is the header of a table"),
        ("Grade,remark\n1,new\n2,\n" + PLAIN, "cases:1: this is the header of a table"),
        ("Smoker,SMOKER\nTrue,False\n", "two columns"),
        ("x1,x2\n1,2\n", "no column is named after a node"),
        ("", "It is empty"),
        ("Smoker\n", "no cases"),
        ('Smoker,notes\nTrue,"open\nFalse,\n', "cases:2: a quote is not closed"),
        (b"\x89PNG\0\1\2\3\4\5", "binary data"),
        (b"PK\x03\x04 cut short", "Cannot read the case file"),
        (b"PAR1\0 cut short", "Cannot read the case file"),
        (None, "No such file"),
    ],
)
def test_a_file_that_cannot_be_trusted_is_refused(cases, content, message):
    with pytest.raises(QueryError, match=message):
        cases(content)


@settings(max_examples=300)
@given(
    st.lists(
        st.sampled_from(
            [*',;\t "\n\n\r{}#%', "//", "/*", "Smoker", "Grade", "id", "True", "1", "NA"]
        )
    )
)
def test_any_text_is_read_or_refused_without_a_traceback(cases, pieces):
    with suppress(YodoError):
        file = cases("".join(pieces))
        assert file.states.shape == (len(file.ids), len(file.nodes))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("id,Age,Plec\na,old,K\n", "Did you mean Płeć"),
        ("id,Age,Dia\na,old,mon\n", "Did you mean Día"),
        ("id,Age,Calendar\n,,Día\na,old,mon\n", "its cells are states of Día"),
    ],
)
def test_a_heading_without_accents_or_on_a_second_line_is_not_left_out(tmp_path, content, message):
    nodes = Node("Age", ("old", "young")), Node("Płeć", ("K", "M")), Node("Día", ("mon", "tue"))
    (tmp_path / "cases.csv").write_text(content, encoding="utf-8")
    with pytest.raises(QueryError, match=message):
        read_cases(Network(nodes), tmp_path / "cases.csv")


def test_a_wrong_cell_that_names_a_node_fails_only_its_case(cases):
    by_id = evidence_by_id(cases("id,Smoker,Grade\np1,grade,\np2,stain,1\np3,True,\n"))
    assert "has no state" in by_id["p1"] and "has no state" in by_id["p2"]
    assert by_id["p3"] == {"Smoker": "True"}


def test_a_note_on_the_target_may_stand_above_the_header(cases):
    assert evidence_by_id(cases("Stain\nnone\n" + PLAIN, unused=[3])) == EXPECTED
