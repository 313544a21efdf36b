"""A refusal names the true cause, and its advice leads to the right result."""

import io
import subprocess
import sys
import zipfile

import numpy as np
import pytest

import gibbsframe as gf

pytestmark = pytest.mark.filterwarnings("error")


def archive():
    with zipfile.ZipFile(content := io.BytesIO(), "w") as file:
        file.writestr("content.xml", "<table/>")
    return content.getvalue()


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("book.xlsx", b"\xd0\xcf\x11\xe0" + bytes(600), "This is an OLE document, such as xls"),
        ("film.spc", b"\xd0\xcf\x11\xe0" + bytes(600), "Shimadzu"),
        ("film.sp", b"PEPE2D constant interval" + bytes(600), "binary PerkinElmer"),
        ("series.spa", b"Spectral Exte File" + bytes(600), "OMNIC series"),
        ("book.xlsx", archive(), "zip archive, such as ods"),
        ("cube.npy", b"\x89HDF\r\n\x1a\n" + bytes(600), "HDF5"),
        ("table.csv", b"\x1f\x8b\x08" + bytes(600), "compressed archive"),
        ("film.txt", b'<?xml version="1.0"?>\n<y>\n1,2\n3,4\n</y>', "XML"),
        ("film.json", b'{"y": [\n1,\n2,\n3]}', "JSON"),
        ("cube.npy", b"version https://git-lfs.github.com/spec/v1\nsize 12\n", "Git LFS"),
        ("film.mat", bytes(range(256)) * 3, "a format that gibbsframe does not read"),
        ("film.txt", b"7\n8\n400 1\n401 2\n402 3\n403 1\n", "format that gibbsframe does not read"),
    ],
)
def test_another_format_is_not_called_truncated(write, name, content, message):
    with pytest.raises(gf.InputError, match=message) as refusal:
        gf.read(write(content, name))
    assert "truncated" not in str(refusal.value).partition(name)[2]


def test_a_page_of_notes_among_spectra_is_skipped(write):
    write('{"lamp": "cold"}', "notes.txt")
    folder = write("400,1\n401,5\n402,2\n", "film.txt").parent
    with pytest.warns(UserWarning, match=r"Skipped 1 .*notes\.txt"):
        assert gf.read(folder).values.tolist() == [[1, 5, 2]]


def test_a_plain_axis_is_never_advised_away(write):
    path = write("sample,400,4l0,420,430,440\na,1,2,5,4,3\nb,2,3,6,5,4\n")
    with pytest.raises(gf.InputError, match="--drop 'column 3'") as refusal:
        gf.read(path)
    assert "--no-axis" not in str(refusal.value)
    assert gf.read(path, drop="column 3").axis.tolist() == [400, 420, 430, 440]


@pytest.mark.skipif(sys.platform != "linux", reason="it reads its own size from /proc")
@pytest.mark.parametrize("name", ["cube.npy", "cube.npz"])
def test_a_sound_file_beyond_the_memory_is_not_called_damaged(tmp_path, name):
    if name.endswith("npy"):
        np.lib.format.open_memmap(tmp_path / name, "w+", float, (25_000, 1000))
    else:
        np.savez_compressed(tmp_path / name, np.zeros((25_000, 1000)))
    script = f"""
import resource, gibbsframe as gf
gf.read, gf.registered("reader")
size = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (size + 10**8, -1))
gf.read({name!r})
"""
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True)
    message = done.stderr.decode().splitlines()[-1]
    assert "not enough memory" in message and "damaged" not in message
