"""Simulated airborne scenes: unequal regions, thin roads, shading, and spectra that vary."""

import numpy as np
from scipy.ndimage import gaussian_filter
from scipy.special import expit, softmax

MICRONS = np.linspace(0.4, 2.4, 120)
# The first four are in every scene. Each has its sd from pixel to pixel, as a share of itself.
VARIATION = {"tree": 0.08, "water": 0.15, "soil": 0.05, "road": 0.05, "grass": 0.06, "roof": 0.07}


def scene(seed, size, has_pure=True, varies=True, side=64, snr=35.0, blur=0.0):
    """A cube, its sources and its abundances. Without pure pixels no fraction is above 0.75.

    `varies` multiplies the variation. A `blur` of two or three pixels leaves few of them pure.
    """
    rng = np.random.default_rng([seed, size])
    sources = _materials(rng)[:size]
    abundances = (_regions if has_pure else _blends)(rng, size, side)
    abundances = gaussian_filter(abundances, (0.0, blur, blur))
    cube = np.zeros((side, side, MICRONS.size))
    for source, share, sd in zip(sources, abundances, VARIATION.values(), strict=False):
        # A few smooth ways to vary, of falling size, skewed, and alike in neighbouring pixels.
        ways = np.array([_field(rng, MICRONS.shape, 12.0 / k) / k for k in range(1, 6)])
        amounts = np.stack([_field(rng, share.shape, 2.0) for _ in ways], axis=-1)
        amounts = 0.6 * amounts + 0.15 * (amounts**2 - 1.0) + 0.4 * rng.standard_t(5, amounts.shape)
        factors = np.exp(varies * sd * amounts @ ways)
        cube += share[..., None] * source * factors / factors.mean(axis=(0, 1))
    if varies:  # shadows under the trees, and a few cars and sheds that are none of the sources
        cube *= (1.0 - 0.7 * abundances[0] * expit(3.0 * _field(rng, (side, side), 0.7) - 3.0))[
            ..., None
        ]
        for row, column in rng.integers(side, size=(side**2 // 300, 2)):
            cube[row, column] += 0.1 * np.exp(0.6 * _field(rng, MICRONS.shape, 10.0))
    cube *= np.exp(0.15 * _field(rng, (side, side), 1.5))[..., None]
    cube += rng.normal(0.0, np.sqrt(np.mean(cube**2)) * 10.0 ** (-snr / 20.0), cube.shape)
    return cube.astype(np.float32), sources, abundances.reshape(size, -1).T


def _field(rng, shape, reach):
    field = gaussian_filter(rng.standard_normal(shape), reach)
    return (field - field.mean()) / field.std()


def _materials(rng):
    def bump(centre, width):
        return np.exp(-0.5 * ((MICRONS - centre) / width) ** 2)

    def rise(centre, width):
        return expit((MICRONS - centre) / width)

    def plant(visible, height, wetness):
        water = 0.9 * bump(1.45, 0.07) + 1.6 * bump(1.94, 0.09) + 1.5 * rise(1.65, 0.25)
        return visible * (1 + bump(0.55, 0.04)) + height * rise(0.72, 0.015) * np.exp(
            -wetness * water
        )

    spectra = [
        plant(0.02, 0.42, 1.0),
        0.006 + 0.06 * bump(0.54, 0.13),
        0.04 + 0.33 * rise(0.85, 0.2) - 0.14 * rise(2.0, 0.15) - 0.05 * bump(1.94, 0.07),
        0.15 + 0.12 * rise(0.55, 0.2) - 0.04 * rise(2.2, 0.1),
        plant(0.06, 0.36, 0.45),
        0.08 + 0.3 * rise(0.6, 0.03) - 0.1 * bump(0.9, 0.12) + 0.1 * rise(1.3, 0.2),
    ]
    return np.array([own * np.exp(0.04 * _field(rng, own.shape, 8.0)) for own in spectra])


def _regions(rng, size, side):
    """Land covers shade into each other; shores and roads are sharp but for the pixels' size."""
    fields = np.array([_field(rng, (side, side), side / 14) for _ in range(size)])
    fields += 0.3 * rng.standard_normal(fields.shape) + rng.normal(0.0, 0.3, (size, 1, 1))
    fields[0] += 0.5
    fields[5:] -= 0.7
    fields[[1, 3]] = -np.inf
    shares = softmax(rng.uniform(2.0, 5.0) * fields, axis=0)
    lake = _field(rng, (side, side), side / 6)
    rows, columns = np.indices((side, side)) - rng.uniform(0.3, 0.7) * side
    angle = rng.uniform(0.0, np.pi)
    road = np.abs(rows * np.cos(angle) + columns * np.sin(angle)) < rng.uniform(1.5, 2.5)
    for source, cover in ((1, lake > np.quantile(lake, rng.uniform(0.65, 0.92))), (3, road)):
        blurred = gaussian_filter(cover.astype(float), 0.7)
        shares *= 1.0 - blurred
        shares[source] += blurred
    return shares


def _blends(rng, size, side):
    shares = rng.dirichlet(np.ones(size), 4 * side**2)
    return shares[shares.max(axis=1) < 0.75][: side**2].T.reshape(size, side, side)
