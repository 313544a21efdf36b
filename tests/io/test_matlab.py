"""Structs and DataSet objects, in classic files and in HDF5 ones."""

import h5py
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.io import savemat

import gibbsframe as gf

pytestmark = pytest.mark.filterwarnings("error")

VALUES = np.random.default_rng(0).random((6, 9))
AXIS = np.arange(2200.0, 1999, -25)
EMPTY = np.zeros((0, 0))


def store(group, name, value):
    """As MATLAB does in HDF5: reversed dimensions, and cells as references."""
    if isinstance(value, dict):
        item, kind = group.create_group(name), "struct"
        for key, field in value.items():
            store(item, key, field)
    elif np.asarray(value).dtype.names:
        item, kind = group.create_group(name), "struct"
        for key in value.dtype.names:
            del store(item, key, value[key]).attrs["MATLAB_class"]
    elif np.asarray(value).dtype == object:
        others = group.file.require_group("#refs#")
        links = [store(others, str(len(others)), cell).ref for cell in value.flat]
        links = np.array(links, h5py.ref_dtype).reshape(value.shape)
        item, kind = group.create_dataset(name, data=links.T, dtype=h5py.ref_dtype), "cell"
    elif np.asarray(value).dtype.kind == "U":
        codes = np.array([list(map(ord, line)) for line in np.atleast_1d(value)], "u2")
        item, kind = group.create_dataset(name, data=codes.T), "char"
    else:
        item, kind = group.create_dataset(name, data=np.atleast_2d(value).T), "double"
    item.attrs["MATLAB_class"] = np.bytes_(kind)
    return item


@pytest.fixture(params=["classic", "7.0", "7.3"])
def mat(request, tmp_path):
    def save(**variables):
        path = tmp_path / "data.mat"
        if request.param == "classic":
            savemat(path, variables)
            return path
        with h5py.File(path, "w", userblock_size=512) as file:
            for name, value in variables.items():
                store(file, name, value)
        with path.open("r+b") as file:
            file.write(f"MATLAB {request.param} MAT-file".encode())
        return path

    return save


def cells(*rows):
    array = np.empty((len(rows), len(rows[0])), object)
    for row, column in np.ndindex(array.shape):
        array[row, column] = rows[row][column]
    return array


def dataset(rows=range(1, 7), bands=range(1, 10), **fields):
    return {
        "data": VALUES,
        "axisscale": cells([30.0 * np.arange(6), "time"], [AXIS, "cm-1"]),
        "include": cells([np.array(rows)], [np.array(bands)]),
        **fields,
    }


@pytest.mark.parametrize("variable", [None, "X", "X.data"])
def test_a_dataset_gives_its_axis_and_what_it_includes(mat, variable):
    with pytest.warns(UserWarning, match="2 × 7 of the 6 × 9"):
        spectra = gf.read(mat(X=dataset([1, 3], range(1, 8))), variable=variable)
    assert_array_equal(spectra.values, VALUES[[0, 2], :7])
    assert_array_equal(spectra.axis, AXIS[:7])
    assert (list(spectra.labels), spectra.label_name) == (["0", "60"], "time")
    assert spectra.axis_unit == "1/cm"


def test_what_a_dataset_excludes_can_be_kept(mat):
    path = mat(X=dataset([1, 3], range(1, 8)))
    with pytest.warns(UserWarning, match="--keep excluded"):
        gf.read(path)
    assert_array_equal(gf.read(path, keep="excluded").values, VALUES)
    with pytest.raises(gf.InputError, match="any but --keep excluded"):
        gf.read(path, keep="row 2")


def test_the_first_of_a_datasets_labels_and_scales_count(mat):
    first = cells([EMPTY, EMPTY], [AXIS, "cm-1"])
    scales = np.stack([first, cells([EMPTY, EMPTY], [1e7 / AXIS, "nm"])], axis=2)
    labels = cells([np.array(["ab", "cd", "ef", "gh", "ij", "kl"]), "names"], [EMPTY, EMPTY])
    spectra = gf.read(mat(X=dataset(axisscale=scales, label=labels)))
    assert (spectra.axis[0], spectra.axis_name, spectra.labels[1]) == (2200, "cm-1", "cd")


def test_an_image_dataset_keeps_its_shape(mat):
    with pytest.warns(UserWarning, match="include"):
        spectra = gf.read(mat(X=dataset(range(1, 6), imagesize=np.array([2, 3]))))
    assert spectra.image_shape == (2, 3)
    assert_array_equal(spectra.values[:5], VALUES[[0, 2, 4, 1, 3]])
    assert np.isnan(spectra.values[5]).all()


def test_a_dataset_that_contradicts_itself_is_refused(mat):
    with pytest.raises(gf.InputError, match="does not fit the 6 entries"):
        gf.read(mat(X=dataset([1, 7])))


@pytest.mark.parametrize("own", ["wn", "x"])
def test_the_axis_comes_from_the_chosen_struct(mat, own):
    path = mat(ir={"wn": AXIS, "X": 2 * VALUES}, raman={own: AXIS - 1800, "X": VALUES})
    for variable in ("raman.X", "raman"):
        spectra = gf.read(path, variable=variable)
        assert_array_equal(spectra.values, VALUES)
        assert_array_equal(spectra.axis, AXIS - 1800)


def test_an_axis_is_borrowed_only_from_outside_other_spectra(mat):
    path = mat(ir={"wn": AXIS, "Y": VALUES}, raman={"X": VALUES})
    assert_array_equal(gf.read(path, variable="raman.X").axis, np.arange(9))
    assert_array_equal(gf.read(mat(info={"wn": AXIS}, run={"X": VALUES})).axis, AXIS)
    assert_array_equal(gf.read(mat(wn=AXIS + 1, run={"X": VALUES, "wn": AXIS})).axis, AXIS)


def test_sizes_and_text_labels_are_read_from_every_version(mat):
    spectra = gf.read(mat(V=VALUES.T, nBand=9, names=cells(list("abcdef"))))
    assert_array_equal(spectra.values, VALUES)
    assert list(spectra.labels) == list("abcdef")


def struct_array(**fields):
    array = np.empty((1, len(next(iter(fields.values())))), [(key, object) for key in fields])
    for key, values in fields.items():
        for number, value in enumerate(values):
            array[key][0, number] = value
    return array


@pytest.mark.parametrize("variable", [None, "S", "S.spectrum"])
def test_a_struct_array_has_a_spectrum_in_each_element(mat, variable):
    path = mat(S=struct_array(name=list("abcdef"), spectrum=VALUES), wavelength=AXIS)
    spectra = gf.read(path, variable=variable)
    assert_array_equal(spectra.values, VALUES)
    assert_array_equal(spectra.axis, AXIS)
    assert list(spectra.labels) == list("abcdef")


def test_each_element_may_have_its_own_axis(mat):
    path = mat(S=struct_array(time=[0.0, 30.0], x=[AXIS, AXIS - 25], y=[AXIS, 2 * (AXIS - 25)]))
    with pytest.raises(gf.InputError, match=r"axes differ.*--resample"):
        gf.read(path)
    with pytest.warns(UserWarning, match="Resampled"):
        spectra = gf.read(path, resample=True)
    assert_array_equal(spectra.values, [AXIS[1:], 2 * AXIS[1:]])
    assert (spectra.label_name, list(spectra.labels)) == ("time", ["0", "30"])


def test_a_cell_of_vectors_is_read_but_for_its_empty_ones(mat):
    path = mat(scans=cells([*VALUES[:2], EMPTY, VALUES[2]]), time=[0, 5, 10, 15], wn=AXIS)
    with pytest.warns(UserWarning, match="element 3 of 'scans'"):
        spectra = gf.read(path)
    assert_array_equal(spectra.values, VALUES[:3])
    assert (list(spectra.labels), spectra.axis[0]) == (["0", "5", "15"], 2200)


def test_a_struct_array_is_not_passed_over_for_a_matrix_unless_it_holds_only_details(mat):
    with pytest.raises(gf.InputError, match=r"S\.y \(6 × 9\).*--variable"):
        gf.read(mat(S=struct_array(y=VALUES), C=VALUES[:, :3]))
    path = mat(info=struct_array(stage=VALUES[:, :2], user=list("abcdef")), X=VALUES)
    assert_array_equal(gf.read(path).values, VALUES)
