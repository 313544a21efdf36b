"""Experiments and times, from labels and from files."""

import attrs
import numpy as np
import pytest

import gibbsframe as gf

nan = np.nan


def labelled(labels):
    return gf.Spectra(np.ones((len(labels), 3)), labels=labels)


@pytest.mark.parametrize(
    ("labels", "experiments", "times"),
    [
        ("a:1|a:2.5|run2:17|run2:-1e-2", "a|a|run2|run2", [1, 2.5, 17, -0.01]),
        ("a:x|b:y|a:z|b:4", "a|b|a|b", [nan, nan, nan, 4]),
        ("run 1:10|run 1:20|run 2:10|run 2:20", "run 1|run 1|run 2|run 2", [10, 20, 10, 20]),
        ("1:0|1:10|1:20|2:0|2:10|2:20", "1|1|1|2|2|2", [0, 10, 20, 0, 10, 20]),
        ("f:a:1|f:a:2|f:b1:10|f:b1:20", "f:a|f:a|f:b1|f:b1", [1, 2, 10, 20]),
        ("a:0:00:05|a:0:01:00|b2:1:00:00", "a|a|b2", [5, 60, 3600]),
        ("a:1970-01-01T00:01|a:1970-01-02|b:1", "a|a|b", [60, 86400, 1]),
        ("a:1|a:2|a:3|blank", "a|a|a|blank", [1, 2, 3, nan]),
    ],
)
def test_labels_name_experiments_and_times(labels, experiments, times):
    data = labelled(labels.split("|"))
    assert data.experiments.tolist() == experiments.split("|")
    np.testing.assert_array_equal(data.times, times)


@pytest.mark.parametrize(
    ("labels", "times"),
    [
        ("0|1.5|-2|x|inf|1_0", [0, 1.5, -2, nan, nan, nan]),
        ("a:1|a:2", [1, 2]),
        ("a:1|b:2|c:3", [1, 2, 3]),
        ("12:30:05|12:30:06.5|13:00:00|13:00:01", [45005, 45006.5, 46800, 46801]),
        ("10:00|10:30|11:00|11:30", [36000, 37800, 39600, 41400]),
        ("00:30|00:45|59:00|59:30", [30, 45, 3540, 3570]),
        ("23:00|23:59|00:01", [82800, 86340, 86460]),
        ("11:59 AM|12:01 PM|1:00 PM", [43140, 43260, 46800]),
        ("1970-01-01T10:00|1970-01-01T10:01|1970-01-01 11:00:01Z", [36000, 36060, 39601]),
        ("1/2/2024 10:00|1/2/2024 10:05|1/2/2024 11:00|1/2/2024 11:05", [nan] * 4),
        ("Mon Jan 01 10:00:05 CET 2024|Mon Jan 01 10:00:09 CET 2024|x", [nan] * 3),
        (r"C:\a\1.txt|C:\a\2.txt|D:/b/1.txt|D:/b/2.txt", [nan] * 4),
        ("1:1|1:2|1:3|1:10|2:1|3:1", [nan] * 6),
    ],
)
def test_other_labels_are_one_experiment(labels, times):
    data = labelled(labels.split("|"))
    assert data.experiments.tolist() == [""] * len(times)
    np.testing.assert_array_equal(data.times, times)


def test_a_subset_keeps_its_experiments_and_other_labels_get_their_own():
    data = labelled(["1:5", "1:10", "1:20", "2:5", "2:10", "2:20"])
    few = attrs.evolve(data, values=data.values[[1, 5]], labels=data.labels[[1, 5]])
    assert (few.experiments.tolist(), few.times.tolist()) == (["1", "2"], [10, 20])
    assert attrs.evolve(few, labels=["3", "4"]).times.tolist() == [3, 4]


def read_files(folder, **files):
    for name, labels in files.items():
        rows = [f"{label},{n}.5,2.5,1.5" for n, label in enumerate(labels)]
        (folder / f"{name}.csv").write_text("\n".join(["time,400,410,420", *rows]))
    return gf.read(folder, orientation="rows", labels=True, axis=True)


def test_files_are_experiments_though_their_labels_do_not_clash(tmp_path):
    data = read_files(tmp_path, a=[0, 5], b=[1, 7])
    assert data.labels.tolist() == ["0", "5", "1", "7"]
    assert (data.experiments.tolist(), data.times.tolist()) == (list("aabb"), [0, 5, 1, 7])


def test_numbered_files_are_not_taken_for_a_clock(tmp_path):
    data = read_files(tmp_path, **{"1": [10, 20], "2": [10, 30]})
    assert data.labels.tolist() == ["1:10", "1:20", "2:10", "2:30"]
    assert (data.experiments.tolist(), data.times.tolist()) == (list("1122"), [10, 20, 10, 30])


def test_experiments_within_files_stay_apart(tmp_path):
    data = read_files(tmp_path, a=["x:1", "x:2", "y:1", "y:2"], b=["x:1", "x:3", "z:1", "z:2"])
    assert data.experiments[::2].tolist() == ["a:x", "y", "b:x", "z"]
    assert data.times.tolist() == [1, 2, 1, 2, 1, 3, 1, 2]


def test_files_of_one_spectrum_each_are_one_experiment(tmp_path):
    data = read_files(tmp_path, **{"5": [0], "10": [0]})
    assert (data.experiments.tolist(), data.times.tolist()) == (["", ""], [5, 10])
