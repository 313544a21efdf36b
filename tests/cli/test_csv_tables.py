import csv

import numpy as np

import gibbsframe as gf
from gibbsframe.io.output.table import as_cells, write_table


def write(path, labels, values):
    write_table(path, as_cells(["sample", "=a", "b"]), as_cells(labels), values)
    return path


def test_formulas_are_disarmed_and_read_back(tmp_path):
    labels = ["=1+1", "+x", "-x", "@x", "-1.5", "+2e3", 'a,"b"', "a;b", "two\nlines", "#3"]
    path = write(tmp_path / "t.csv", labels, np.full((len(labels), 2), 0.5))
    with open(path, newline="", encoding="ascii") as file:
        header, *rows = csv.reader(file)
    assert header == ["sample", "'=a", "b"]
    assert [row[0] for row in rows] == ["'=1+1", "'+x", "'-x", "'@x", *labels[4:]]
    known = gf.read_known(path)
    assert (known.labels, known.columns) == (labels, ["=a", "b"])


def test_only_text_beyond_ascii_gets_a_byte_order_mark(tmp_path):
    values = np.ones((1, 2))
    assert write(tmp_path / "a.csv", ["plain"], values).read_bytes().startswith(b"sample,")
    path = write(tmp_path / "b.csv", ["5 µM 水"], values)
    assert path.read_bytes().startswith(b"\xef\xbb\xbfsample,")
    assert gf.read_known(path).labels == ["5 µM 水"]


def test_long_tables_keep_their_precision_and_gaps(tmp_path):
    values = np.random.default_rng(0).random((40_000, 2)) * [1e-12, 1e12]
    values[7] = np.nan
    path = write(tmp_path / "t.csv", [str(row) for row in range(len(values))], values)
    table = np.loadtxt(path, delimiter=",", skiprows=1)
    np.testing.assert_array_equal(table[:, 0], np.arange(len(values)))
    np.testing.assert_allclose(table[:, 1:], values, rtol=1e-9)
