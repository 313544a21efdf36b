import itertools

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import gibbsframe as gf

pytestmark = pytest.mark.filterwarnings("error")

AXIS = np.arange(400.0, 440.0)
PEAKS = np.exp(-(((AXIS - np.array([[410], [428]])) / 4) ** 2))
TIMES = 5.0 * np.arange(10)
SHARES = np.stack([np.exp(-TIMES / 20), 1 - np.exp(-TIMES / 20)], axis=1)
VALUES = (SHARES @ PEAKS + np.random.default_rng(0).normal(0, 0.01, (10, 40))).round(4)
NAMES = [f"mix{index}" for index in range(10)]


def table(orientation, corner, has_axis, labels):
    cells = np.empty((11, 41), object)
    cells[0], cells[1:, 1:] = [corner, *AXIS], VALUES
    cells[1:, 0] = "" if labels is None else labels
    cells = cells[int(not has_axis) :, int(labels is None) :]
    return "\n".join(
        ",".join(map(str, row)) for row in (cells if orientation == "rows" else cells.T)
    )


LAYOUTS = itertools.product(
    ["rows", "columns"],
    ["", "0", "time_s", "sample", "Wavelength (nm)", "Messung"],
    [True, False],
    [None, NAMES, TIMES],
)


def test_no_layout_is_misread_and_the_named_flags_settle_it(write):
    for orientation, corner, has_axis, labels in LAYOUTS:
        path = write(table(orientation, corner, has_axis, labels))
        truth = {"orientation": orientation, "axis": has_axis, "labels": labels is not None}
        options = {}
        while True:
            try:
                spectra = gf.read(path, **options)
                break
            except gf.InputError as error:
                (name,) = (name for name in truth if f"--{name}" in str(error))
                assert name not in options
                options[name] = truth[name]
        assert_array_equal(spectra.values, VALUES, err_msg=f"{corner!r} {truth}")
        assert_array_equal(spectra.axis, AXIS if has_axis else np.arange(40))


@pytest.mark.parametrize(
    "layout",
    [
        ("rows", "mixture", True, NAMES),
        ("rows", "time_s", True, TIMES),
        ("rows", "", True, range(10)),
        ("rows", "", True, None),
        ("rows", "", False, NAMES),
        ("rows", "", False, None),
        ("columns", "mixture", True, NAMES),
        ("columns", "Wavelength (nm)", True, TIMES),
        ("columns", "", True, None),
    ],
)
def test_usual_layouts_need_no_options(write, layout):
    assert_array_equal(gf.read(write(table(*layout))).values, VALUES)


def test_the_corner_names_the_labels_or_the_axis(write):
    series = gf.read(write(table("rows", "time_s", True, TIMES)))
    assert (series.label_name, series.axis_name, series.labels[1]) == ("time_s", "", "5.0")
    columns = gf.read(write(table("columns", "Wavelength (nm)", True, NAMES)))
    assert (columns.label_name, columns.axis_name) == ("mixture", "Wavelength (nm)")


def test_times_beside_named_bands_are_asked_about(write):
    path = write("time,red,green,blue\n10,1,5,2\n20,4,1,2\n30,3,3,7\n40,1,2,1\n")
    with pytest.raises(gf.InputError, match=r'--orientation rows \(orientation="rows"\)'):
        gf.read(path)
    assert list(gf.read(path, orientation="rows").labels) == ["10", "20", "30", "40"]


@pytest.mark.parametrize(
    "text",
    [
        "nm,a,nm,b\n400,1,400,4\n401,5,401,1\n402,2,402,2\n",
        "400,1,400,4\n401,5,401,1\n402,2,402,2\n",
        ",wavelength,a,b\n0,400,1,4\n1,401,5,1\n2,402,2,2\n",
        "a,b,wavelength\n1,4,400\n5,1,401\n2,2,402\n",
        "Wavelength,a,b\nnm,Abs,Abs\n400,1,4\n401,5,1\n402,2,2\n",
        "# wavelength a b\n400 1 4\n401 5 1\n402 2 2\n",
        "nm,a,,b\n400,1,,4\n401,5,,1\n402,2,,2\n",
    ],
)
def test_an_axis_is_never_read_as_a_spectrum(write, text):
    spectra = gf.read(write(text), orientation="columns", axis=True)
    assert_array_equal(spectra.values, [[1, 5, 2], [4, 1, 2]])
    assert_array_equal(spectra.axis, [400, 401, 402])


def test_names_over_pairs_of_columns_are_the_labels(write):
    text = "a,,b,,\nnm,Abs,nm,Abs,\n400,1,400,4,\n401,5,401,1,\n402,2,402,2,\n"
    assert list(gf.read(write(text)).labels) == ["a", "b"]


def test_pairs_of_columns_on_different_axes_are_refused(write):
    with pytest.raises(gf.InputError, match="second axis starts at row 1, column 3"):
        gf.read(write("nm,a,nm,b\n400,1,500,4\n401,5,501,1\n402,2,502,2\n"))


def test_a_misprint_in_the_axis_is_kept_and_reported(write):
    with pytest.warns(UserWarning, match="out of order at '408.0' in row 1, column 12"):
        spectra = gf.read(write(table("rows", "x", True, NAMES).replace("410.0", "408.0")))
    assert_array_equal(spectra.values, VALUES)


def test_spectra_in_columns_without_positions_are_doubted(write_rows):
    values = VALUES[[0, 9, 1, 8, 2, 7]]
    table = [["sample", *(f"q{band}" for band in range(40))]]
    table += [[name, *row] for name, row in zip(NAMES, values, strict=False)]
    assert_array_equal(gf.read(write_rows(table)).values, values)
    path = write_rows(table, turned=True)
    with pytest.warns(UserWarning, match="suggest that each column is one.*--orientation"):
        gf.read(path)
    assert_array_equal(gf.read(path, orientation="columns").values, values)
    assert_array_equal(gf.read(path, orientation="rows").values, values.T)


def test_spectra_of_one_band_are_doubted(write):
    with pytest.warns(UserWarning, match="--orientation"):
        gf.read(write("id,film\nred,1\ngreen,5\nblue,2\n"))


@pytest.mark.parametrize("first", ["", "NaN", "#DIV/0!", "about 400"])
@pytest.mark.parametrize("separator", [",", "\t"])
def test_a_damaged_first_position_does_not_silently_cost_a_value(write, first, separator):
    path = write(f"{first},3.5\n401,1\n402,5\n403,2\n".replace(",", separator))
    with pytest.warns(UserWarning, match="'3.5' in row 1, column 2 for a label.*--labels"):
        gf.read(path)
    assert list(gf.read(path, labels=True).labels) == ["3.5"]
    assert list(gf.read(write(",0\n401,1\n402,5\n403,2\n")).labels) == ["0"]


@pytest.mark.parametrize("cells", [["3.5*"], ["#DIV/0!"], ["#VALUE!", "#VALUE!"]])
def test_damaged_first_values_do_not_silently_cost_a_band(write_rows, cells):
    rest = [[401 + i, *[(7 * i) % 5] * len(cells)] for i in range(12)]
    path = write_rows([[400, *cells], *rest])
    with pytest.warns(UserWarning, match="'400' goes on with the axis.*--labels"):
        gf.read(path)
    assert list(gf.read(path, labels=True).labels) == cells
    assert list(gf.read(write_rows([[0, *cells], *rest])).labels) == cells


def test_a_straight_spectrum_before_the_named_axis_is_not_the_axis(write_rows):
    ramp = (0.9 - 0.01 * np.arange(40)).round(2)
    path = write_rows([["Absorbance", *ramp], ["b", *VALUES[0]], ["nm", *AXIS]], turned=True)
    with pytest.warns(UserWarning, match="'Absorbance', which may be a second axis"):
        spectra = gf.read(path)
    assert_array_equal(spectra.axis, AXIS)
    assert_array_equal(spectra.values, [ramp, VALUES[0]])


def test_one_word_among_the_units_does_not_make_them_the_names(write):
    head = "Wave;Dark;Absorbance;Remarks\n[nm];[counts];[A.U.];checked\n"
    path = write(head + "400;80;1;ok\n401;81;5;ok\n402;80;2;ok\n")
    with pytest.warns(UserWarning) as caught:
        assert_array_equal(gf.read(path).values, [[1, 5, 2]])
    assert "--drop Remarks" in str(caught[0].message)
    assert "--keep Dark" in str(caught[1].message)


STITCHED = np.concatenate([np.linspace(3200, 2000, 30), np.linspace(2400, 100, 60)]).round(2)


@pytest.mark.parametrize("axis", [STITCHED, STITCHED[::-1]], ids=["falling", "rising"])
@pytest.mark.parametrize("form", ["xy", "columns", "rows", "headed", "array"])
def test_a_stitched_axis_is_kept_with_a_note(write_rows, tmp_path, axis, form):
    values = np.random.default_rng(0).integers(100, 3000, (1 if form == "xy" else 3, 90))
    rows = [list(axis), *map(list, values)]
    if form == "headed":
        rows = [[name, *row] for name, row in zip(["Raman shift", *"abc"], rows, strict=True)]
    path = write_rows(rows, turned=form != "rows")
    if form == "array":
        np.save(path := tmp_path / "table.npy", np.array(rows))
    with pytest.warns(UserWarning, match="stitched ranges overlap"):
        spectra = gf.read(path)
    assert_array_equal([spectra.axis, *spectra.values], [axis, *values])


def test_named_columns_keep_their_names_above_a_row_of_units(write):
    spectra = gf.read(write("sample,Al,Si,SO4,OC\n,ng/m3,ppm,%,-\na,4,1,3,2\nb,2,5,1,4\n"))
    assert spectra.band_names.tolist() == ["Al", "Si", "SO4", "OC"]
    assert_array_equal(spectra.values, [[4, 1, 3, 2], [2, 5, 1, 4]])
