import re
import zipfile
from contextlib import nullcontext

import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_array_equal
from openpyxl.worksheet.formula import ArrayFormula

import gibbsframe as gf
from gibbsframe.io.known import read_known

pytestmark = pytest.mark.filterwarnings("error")

TABLE = [["mixture", 400, 401.5, 403], ["a", 1.234, None, 2], ["b", 4, 1, "0.5"]]
VALUES = [[1.234, np.nan, 2], [4, 1, 0.5]]


@pytest.fixture
def workbook(tmp_path):
    def save(**sheets):
        book = openpyxl.Workbook()
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return save


def test_a_table_under_a_title_beside_a_sheet_of_notes(workbook):
    rows = [["Results"], [], *([None, *row] for row in TABLE)]
    spectra = gf.read(workbook(notes=[["Lamp was cold"]], data=rows))
    assert_array_equal(spectra.values, VALUES)
    assert_array_equal(spectra.axis, [400, 401.5, 403])


def test_the_decimal_option_leaves_true_numbers_alone(workbook):
    path = workbook(data=[*TABLE[:2], ["b", 4, 1, "0,5"]])
    assert_array_equal(gf.read(path, decimal=",").values, VALUES)


def test_several_sheets_need_a_choice(workbook):
    path = workbook(monday=TABLE, tuesday=TABLE[:2])
    with pytest.raises(gf.InputError, match=r"monday, tuesday.*--variable"):
        gf.read(path)
    assert list(gf.read(path, variable="tuesday").labels) == ["a"]


def test_a_formula_without_a_result_is_not_a_missing_value(workbook):
    with pytest.raises(gf.InputError, match="formula in row 4, column 3"):
        gf.read(workbook(data=[*TABLE, ["c", 1, "=B2*2", 3]]))


@pytest.mark.parametrize(
    "row",
    [
        ["=A2", "=B2", "=C2", "=D2"],
        ['=A2&"x"', 1, 2, 3],
        ["c", '=IF(B2>0,B2,"")', 2, 3],
        ["c", ArrayFormula("B4:D4", "=B2:D2*2")],
    ],
)
def test_no_kind_of_formula_passes_without_a_result(workbook, row):
    with pytest.raises(gf.InputError, match=r"formula in row 4, column . has no saved result"):
        gf.read(workbook(data=[*TABLE, row]))


def test_a_sheet_of_formulas_without_results_is_not_overlooked(workbook):
    with pytest.raises(gf.InputError, match="raw, corrected"):
        gf.read(workbook(raw=TABLE, corrected=[["=raw!B2"] * 3]))


def rewritten(path, *changes):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, text in parts.items():
            for pattern, replacement in changes:
                text = re.sub(pattern, replacement, text)
            archive.writestr(name, text)
    return path


def test_a_saved_zero_is_a_result_only_if_the_workbook_was_calculated(workbook):
    path = workbook(data=[*TABLE, ["c", "=B2*0", "=B2*1", 3]])
    with pytest.raises(gf.InputError, match="row 4, column 2 has no saved result"):
        gf.read(rewritten(path, (r"<v ?/>|<v></v>", "<v>0</v>")))
    with pytest.warns(UserWarning, match="The 0 of the formula in row 4, column 2"):
        gf.read(rewritten(path, (r"1</f><v>0", "1</f><v>1.234")))
    spectra = gf.read(rewritten(path, ('fullCalcOnLoad="1"', "")))
    assert_array_equal(spectra.values[2], [0, 1.234, 3])


def test_a_formula_whose_result_is_empty_text_is_a_missing_value(workbook):
    path = workbook(data=[*TABLE, ["c", "=T(1)", 1, 3]])
    spectra = gf.read(rewritten(path, ('<c r="B4"', '<c r="B4" t="str"')))
    assert_array_equal(spectra.values[2], [np.nan, 1, 3])


@pytest.mark.parametrize(
    "text",
    [
        "\ufeffmixture,water,'=oil\n'-a,0.5,\n2,,0.25\n",
        "Known shares\nExported by;lab\n\nmixture;water;=oil\n-a;0,5\n2;;0,25\n",
        "# from the balance\n\twater\t=oil\n-a\t0.5\t\n2\tNaN\t0.25\n",
    ],
)
def test_known_abundances(write, text):
    known = read_known(write(text))
    assert (known.labels, known.columns) == (["-a", "2"], ["water", "=oil"])
    assert_array_equal(known.values, [[0.5, np.nan], [np.nan, 0.25]])


def test_known_tables_may_have_one_cell_or_an_unknown_row(write):
    assert read_known(write("mixture,water\na,1\n")).values.tolist() == [[1]]
    known = read_known(write("source;400,5;401\nwater;1;2\noil;;\n"))
    assert (known.labels, known.columns) == (["water", "oil"], ["400.5", "401"])


def test_a_known_table_in_a_workbook(workbook):
    known = read_known(workbook(data=TABLE))
    assert known.columns == ["400", "401.5", "403"]
    assert_array_equal(known.values, VALUES)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no table"),
        ("mixture,water\n", "no table"),
        ("mixture,water\na,lots\n", "'lots' in row 2, column 2"),
        ("mixture,water\na,1\na,0\n", "2 rows have the label 'a'"),
        ("mixture,water\na,0,5\nb,0,2\n", "Row 2 has 3 cells"),
        ("mixture,water\n,1\n", "label in row 2, column 1 is empty"),
    ],
)
def test_bad_known_tables(write, text, message):
    with pytest.raises(gf.InputError, match=message):
        read_known(write(text))


SHARES = [[1, 0, 0], [0.25, 0.5, 0.25], [0.1, 0.2, 0.7]]
PLAIN = [
    ["mixture", "water", "oil", "N"],
    *([n, *row] for n, row in zip("abc", SHARES, strict=True)),
]


def with_column(*cells):
    return [[*row, cell] for row, cell in zip(PLAIN, cells, strict=True)]


@pytest.mark.parametrize(
    ("rows", "warning"),
    [
        ([[*row[1:], row[0]] for row in PLAIN], None),
        ([[*row[1:], name] for row, name in zip(PLAIN, ["flask", *"abc"], strict=True)], None),
        ([["", *row] for row in PLAIN], None),
        (with_column("Remarks", "", "cloudy", ""), "column 5, 'Remarks'"),
        (with_column("temp (C)", 20, 25, 30), "column 5, 'temp"),
        (with_column("Sum", 1, 1, 1), "column 5, 'Sum'"),
        ([*PLAIN, ["Total", 1.35, 0.7, 0.95]], "row 5, 'Total'"),
        ([PLAIN[0], ["", "-", "mol/L", "mM"], *PLAIN[1:]], "row 2, as units"),
        ([*PLAIN, [], ["Checked by", "the lab"]], "row 6, starting 'Checked by'"),
    ],
)
def test_what_stands_beside_known_values_is_left_out_openly(write_rows, workbook, rows, warning):
    for path in (write_rows(rows), workbook(data=rows)):
        with pytest.warns(UserWarning, match=warning) if warning else nullcontext():
            known = read_known(path)
        assert (known.labels, known.columns) == (["a", "b", "c"], ["water", "oil", "N"])
        assert_array_equal(known.values, SHARES)


def test_numbers_are_labels_only_under_a_heading_that_says_so(write):
    known = read_known(write("source 1,source 2,time (s)\n0.2,0.8,0\n0.6,0.4,30\n"))
    assert (known.labels, known.columns) == (["0", "30"], ["source 1", "source 2"])
    with pytest.raises(gf.InputError, match="no column of labels: the first, 'water'"):
        read_known(write("water,oil\n0.2,0.8\n0.6,0.4\n"))
    with pytest.warns(UserWarning, match="Took the column 'flask' for the labels"):
        assert read_known(write("flask,oil\n1,0.8\n2,0.4\n")).labels == ["1", "2"]


def test_a_misprint_makes_neither_labels_nor_remarks_of_a_column(write):
    with pytest.raises(gf.InputError, match="'#DIV/0!' in row 2, column 1"):
        read_known(write("water,oil,mixture\n#DIV/0!,0,a\n0.5,0.5,b\n0.2,0.8,c\n"))
    with pytest.raises(gf.InputError, match=r"'<0\.1' in row 4, column 3"):
        read_known(write("mixture,water,oil\na,1,\nb,0.5,\nc,,<0.1\n"))
