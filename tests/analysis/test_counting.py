"""The number of sources under noise that is not white."""

import numpy as np
import pytest
from scipy.signal import lfilter

import gibbsframe as gf

NOISES = {
    "correlated": lambda white: lfilter([0.6], [1.0, -0.8], white),
    "by band": lambda white: white * np.geomspace(0.1, 5.0, white.shape[1]),
    "both": lambda white: NOISES["by band"](NOISES["correlated"](white)),
    "a slight drift": lambda white: white + 0.1 * white[:, :1] * np.cos(np.arange(400) / 90),
}


def clean(seed, size):
    truth = gf.simulate(seed, n_sources=size, n_mixtures=30, n_bands=400, abundances="dirichlet")
    return truth.abundances @ truth.sources


@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize("size", [2, 3, 5])
def test_it_survives_real_noise(noise, size):
    for seed in range(2):
        white = np.random.default_rng(seed).standard_normal((30, 400))
        assert (
            gf.count_sources(clean(seed, size) + 0.004 * NOISES[noise](white), jobs=1).n_sources
            == size
        )


def test_it_is_never_wrong_and_clear_however_strong_the_noise():
    found = []
    for seed, sd in enumerate(np.geomspace(0.01, 0.5, 8)):
        white = np.random.default_rng(seed).standard_normal((30, 400))
        for noise in (white, NOISES["both"](white)):
            evidence = gf.count_sources(clean(seed, 5) + sd * noise, jobs=1)
            found.append((evidence.n_sources == 5, evidence.is_clear))
    assert set(found) == {(True, True), (True, False), (False, False)}


@pytest.mark.parametrize("size", [1, 2, 3])
def test_one_mixture_more_than_sources_is_enough(size):
    white = np.random.default_rng(0).standard_normal((size + 1, 400))
    assert gf.count_sources(clean(0, size)[: size + 1] + 3e-4 * white, jobs=1).n_sources == size


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("file", "limits", "size"),
    [
        ("cocrni_uvvis/mixtures.csv", None, 3),
        ("cocrni_uvvis/mixtures.csv", (400, 600), 3),
        ("dorrit_fluorescence/mixtures.csv", None, 4),
        ("als2004_hplc/mixtures.csv", None, 4),
        ("carbs/mixtures.csv", None, 3),
        ("samson/cube.npy", None, 3),
    ],
)
def test_it_is_right_on_measured_sets(shared, file, limits, size):
    assert gf.count_sources(gf.read(shared / "data" / file), range=limits, jobs=1).n_sources == size
