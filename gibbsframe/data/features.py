"""How much spectra can tell: whether they have an order, how many features, and any contrast."""

import numpy as np

# Neighbours in a spectrum correlate far above this, and in a list of genes or species far below.
_LEAST_CORRELATION = 0.3
# Mixtures of distinct substances differ in shape by more than this share, unless one prevails.
_LEAST_CONTRAST = 0.03


def independent_points(curves: np.ndarray) -> float:
    """How many independent points (L, M) curves hold, by Bartlett's formula for correlations."""
    count = len(curves)
    basis = np.linalg.qr(curves - curves.mean(axis=0))[0]
    power = np.sum(np.abs(np.fft.rfft(basis, 2 * count, axis=0)) ** 2, axis=1)
    covariances = np.fft.irfft(power)[: max(count // 2, 1)]
    return float(count / (1.0 + 2.0 * np.sum((covariances[1:] / covariances[0]) ** 2)))


def independent_features(curves: np.ndarray, heights: np.ndarray) -> float:
    """Those of the independent points at which the curves, of such `heights`, are not flat zero."""
    filled = heights.sum() ** 2 / (heights @ heights + 1e-300) / heights.size
    return independent_points(curves) * float(filled)


def are_nearly_alike(spectra: np.ndarray) -> bool:
    """Whether their shapes differ so little that one substance, such as a solvent, may prevail."""
    strengths = np.linalg.svdvals(spectra)
    return strengths.size > 1 and bool(strengths[1] < _LEAST_CONTRAST * strengths[0])


def has_order(curve: np.ndarray) -> bool:
    """Whether neighbouring columns are alike, either by their values or by their ranks."""
    for values in (curve, np.argsort(np.argsort(curve))):
        centred = values - values.mean()
        if centred[1:] @ centred[:-1] > _LEAST_CORRELATION * (centred @ centred):
            return True
    return False
