import pytest

import gibbsframe as gf


@pytest.fixture(scope="session")
def fitted():
    """Makes a small result. `change` edits the values, and `marks` are keywords of `Spectra`."""

    def fit(n_sources=2, n_mixtures=8, change=lambda values: values, marks=(), **settings):
        truth = gf.simulate(
            1,
            snr=30,
            n_sources=n_sources,
            n_mixtures=n_mixtures,
            n_bands=50,
            abundances="dirichlet",
        )
        data = gf.Spectra(change(truth.data.values), **dict(marks))
        short = {"chains": 2, "draws": 10, "warmup": 5, "seed": 1, "jobs": 1}
        return gf.unmix(data, n_sources, **short | settings)

    return fit


@pytest.fixture(scope="session")
def series(fitted):
    """Times that are out of order, on a descending axis."""
    labels = ["0", "1", "2", "10", "5", "20", "30", "40"]
    return fitted(marks={"labels": labels, "label_name": "time", "axis": range(550, 500, -1)})


@pytest.fixture(scope="session")
def image(fitted):
    def as_cube(values):
        values[4] = float("nan")
        return values.reshape(3, 4, -1)

    return fitted(n_mixtures=12, change=as_cube, scale=True)
