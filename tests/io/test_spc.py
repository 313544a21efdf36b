import struct

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import gibbsframe as gf

pytestmark = pytest.mark.filterwarnings("error")

FLOATS = np.array([1, 2, 3, 4], "<f4").tobytes()
AXIS = np.array([400, 401, 403, 407], "<f4")


def header(flags=0, exponent=-128, points=4, count=1, quantity=2, titles=b"", log=0, planes=0):
    fields = flags, 0x4B, exponent, points, 400, 403, count, 3, quantity, titles, log, planes
    return struct.pack("<BBxbIddIBB188x30sI64xI192x", *fields)


def subfile(data=FLOATS, exponent=-128, z=0, points=0):
    return struct.pack("<xbxxff4xI12x", exponent, z, z + 10, points) + data


@pytest.mark.parametrize(
    "data",
    [
        header(log=576) + subfile() + b"\xff" * 16 + bytes(64),
        header(count=0) + subfile(exponent=0),
        header(exponent=31) + subfile(np.array([2, 4, 6, 8], "<i4").tobytes(), exponent=0),
        header(exponent=31) + subfile(np.array([2, 4, 6, 8], "<i4").tobytes(), exponent=-128),
        header(0x01, exponent=15) + subfile(np.array([2, 4, 6, 8], "<i2").tobytes(), 0),
    ],
    ids=["gap before the log", "no count", "integers", "an idle mark of floats", "short integers"],
)
def test_one_spectrum(write, data):
    spectra = gf.read(write(data, "film.spc"))
    assert_array_equal(spectra.values, [[1, 2, 3, 4]])
    assert_array_equal(spectra.axis, [400, 401, 402, 403])
    assert (spectra.axis_unit, spectra.value_unit) == ("nm", "absorbance")


@pytest.mark.parametrize(("flags", "labels"), [(0x04, "5 15 25"), (0x0C, "5 1 9"), (0x14, "5 1 9")])
def test_z_is_even_random_or_ordered(write, flags, labels):
    data = header(flags, count=3) + b"".join(subfile(z=z) for z in (5, 1, 9))
    assert list(gf.read(write(data, "series.spc")).labels) == labels.split()


def test_a_stored_axis(write):
    spectra = gf.read(write(header(0x80) + AXIS.tobytes() + subfile(), "film.spc"))
    assert_array_equal(spectra.axis, AXIS)


def test_subfiles_are_found_through_their_directory(write):
    first, second = (subfile(AXIS.tobytes() + y, points=4) for y in (FLOATS, AXIS.tobytes()))
    directory = struct.pack("<I8xI8x", 512 + 64 + 8, 512)
    data = header(0xC4, points=512 + 136, count=2) + second + bytes(8) + first + directory
    assert_array_equal(gf.read(write(data, "series.spc")).values, [[1, 2, 3, 4], AXIS])


def test_a_title_of_its_own_gives_the_unit(write):
    data = header(0x20, quantity=0, titles=b"Shift (cm-1)\0%R\0") + subfile()
    spectra = gf.read(write(data, "film.spc"))
    assert (spectra.axis_unit, spectra.value_unit) == ("1/cm", "reflectance (%)")


def test_a_count_beyond_the_file_is_refused(write):
    with pytest.raises(gf.InputError, match="truncated"):
        gf.read(write(header(0x04, count=2**31) + subfile(), "series.spc"))


def test_planes_are_the_rows_of_a_map(write):
    values = np.arange(24, dtype="<f4").reshape(6, 4)
    subfiles = b"".join(subfile(row.tobytes()) for row in values)
    spectra = gf.read(write(header(0x04, count=6, planes=3) + subfiles, "map.spc"))
    assert spectra.image_shape == (3, 2)
    assert_array_equal(spectra.values, values)
    with pytest.warns(UserWarning, match="6 spectra do not fill the header's 4 planes"):
        assert not gf.read(write(header(0x04, count=6, planes=4) + subfiles, "map.spc")).image_shape
