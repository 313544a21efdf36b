"""Peak memory of whole runs on images, each in a fresh process (Linux)."""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

from common import heading, image, row, timed

import gibbsframe as gf


def status(field):
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(int(line.split()[1]) * 1024 / 1e6 for line in lines if line.startswith(field))


def measure(side, bands, draws, memory, prior):
    gf.unmix(image(30, 20), 5, seed=0, warmup=30, draws=20, jobs=1, abundance_prior=prior)
    libraries = status("VmRSS")
    cube = image(side, bands)
    settings = {"seed": 0, "warmup": 15, "draws": draws, "memory": memory, "abundance_prior": prior}
    result, seconds = timed(gf.unmix, cube, 5, **settings)
    str(result)
    with tempfile.TemporaryDirectory() as folder:
        result.save(Path(folder) / "result.nc")
        file = (Path(folder) / "result.nc").stat().st_size / 1e6
    data, peak = cube.nbytes / 1e6, status("VmHWM") - libraries
    name = f"{side} × {side} × {bands}"
    row(name, draws, data, memory, libraries, peak, (peak - memory) / data, file, seconds)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", nargs="*", type=int, help="side, bands, draws and budget in MB")
    parser.add_argument("--prior", default="dirichlet", help="of the abundances")
    options = parser.parse_args()
    if options.case:
        measure(*options.case, options.prior)
    else:
        columns = ("data", "budget", "libraries", "peak beyond them", "(peak − budget) / data")
        heading("Memory in MB, data included", "cube", "draws", *columns, "result.nc", "seconds")
        for case in (
            (162, 200, 20, 20),
            (162, 2000, 20, 20),
            (512, 200, 20, 200),
            (512, 200, 80, 200),
        ):
            subprocess.run(
                [sys.executable, __file__, *map(str, case), f"--prior={options.prior}"], check=True
            )
