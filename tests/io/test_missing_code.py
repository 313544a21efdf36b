"""A number that stands for no value, in every kind of file."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gibbsframe as gf

pytestmark = pytest.mark.filterwarnings("error")


def test_the_code_marks_values_but_not_labels_or_positions(write):
    spectra = gf.read(write("time,0,10,20\n0,0,2,1\n5,3,0,4\n"), missing=0, orientation="rows")
    assert_array_equal(spectra.values, [[np.nan, 2, 1], [3, np.nan, 4]])
    assert (spectra.axis.tolist(), spectra.labels.tolist()) == ([0, 10, 20], ["0", "5"])


@pytest.mark.parametrize(("code", "kind"), [(-1.23e34, "f4"), (-999.9, "f4"), (65535, "u2")])
def test_the_code_is_found_in_any_precision(tmp_path, code, kind):
    np.save(tmp_path / "a.npy", np.array([[1, code, 2], [3, 1, 4]], kind))
    assert_array_equal(
        gf.read(tmp_path / "a.npy", missing=code).values, [[1, np.nan, 2], [3, 1, 4]]
    )


def test_the_code_is_neither_converted_nor_interpolated(write):
    path = write("nm,%T\n400,10\n410,999\n420,1\n")
    assert_allclose(gf.read(path, missing=999, absorbance=True).values, [[1, np.nan, 2]])
    rows = [f"a,{400 + 10 * n},1" for n in range(5)]
    rows += [f"b,{395 + 10 * n},{-999 if n == 0 else 2}" for n in range(6)]
    with pytest.warns(UserWarning, match="Resampled"):
        long = gf.read(write("\n".join(["sample,nm,y", *rows])), missing=-999, resample=True)
    assert_array_equal(long.values[1], [np.nan, 2, 2, 2, 2])


def test_an_envi_code_is_a_stored_number(write):
    write(np.array([5000, -9999], "<i2").tobytes(), "a.img")
    fields = "samples=1\nlines=1\nbands=2\ndata type=2\ninterleave=bip\nbyte order=0\n"
    path = write(f"ENVI\n{fields}reflectance scale factor=10000\n", "a.hdr")
    assert_array_equal(gf.read(path, missing=-9999).values, [[0.5, np.nan]])


def test_a_code_that_is_of_no_use_is_reported(write):
    path = write("400,1\n401,5\n402,2\n")
    with pytest.warns(UserWarning, match="No value is -999"):
        gf.read(path, missing=-999)
    with pytest.raises(gf.InputError, match=r"--missing .* must be a number"):
        gf.read(path, missing="ND")
