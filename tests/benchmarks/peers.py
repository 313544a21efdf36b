"""The methods that users have today, each given good starts and ample iterations."""

import logging
import warnings

import numpy as np
from pymcr.constraints import ConstraintNonneg, ConstraintNorm
from pymcr.mcr import McrAR
from scipy.linalg import expm
from scipy.optimize import nnls
from scipy.special import softmax
from sklearn.decomposition import NMF

import gibbsframe as gf
from gibbsframe.data.purity import corners, on_plane

logging.disable(logging.INFO)  # pyMCR logs every exit


def mcr_runs(values, size, closure=True, known=None):
    """pyMCR from the purest rows and from the purest bands, by alternating least squares."""
    left, _, axes = np.linalg.svd(values, full_matrices=False)
    scores = left[:, :size].T
    rows = corners(scores if closure else on_plane(scores, 0.02))
    profiles = np.maximum(values[:, corners(on_plane(axes[:size], 0.05))], 1e-12)
    profiles *= np.maximum(nnls(profiles, np.ones(len(values)))[0], 1e-3 / profiles.max())
    starts = [{"ST": values[rows]}, {"C": profiles / profiles.sum(axis=1, keepdims=True)}]
    # Absorbances with a negative baseline cannot have non-negative spectra.
    is_signed = np.mean(values < -0.05 * values.max()) > 0.02
    for start in (
        starts if known is None else [{"ST": np.linalg.pinv(known) @ values[: len(known)]}]
    ):
        for regressor in ("OLS", "NNLS") if len(values) <= 40 else ("OLS",):
            mcr = McrAR(
                c_regr=regressor,
                st_regr="OLS",
                c_constraints=[ConstraintNonneg(), *[ConstraintNorm()] * closure],
                st_constraints=[] if is_signed else [ConstraintNonneg()],
                max_iter=500,
                tol_increase=1e3,
                tol_n_increase=500,
                tol_n_above_min=50,
                tol_err_change=1e-12 * np.mean(values**2),
            )
            with warnings.catch_warnings(), np.errstate(all="ignore"):
                warnings.simplefilter("ignore")
                mcr.fit(values, **start)
            if mcr.C_opt_ is not None and np.isfinite(mcr.C_opt_).all():
                yield mcr.ST_opt_, mcr.C_opt_


def best_mcr(values, sources, abundances=None, **settings):
    """The comparison of pyMCR's run that is closest to the truth, which a user could not pick."""
    runs = mcr_runs(np.asarray(values, dtype=float), len(sources), **settings)
    found = [gf.compare(run, sources, abundances) for run in runs]
    return min(found, key=lambda c: c.spectral_angle if abundances is None else c.rmse_abundances)


def nmf(values, size):
    """scikit-learn's coordinate descent from an SVD start. It takes no negative values."""
    model = NMF(size, init="nndsvda", max_iter=5000, tol=1e-6)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        abundances = model.fit_transform(np.maximum(values, 0.0))
    return model.components_, abundances


def nonnegative_ica(values, size, rng):
    """Plumbley and Oja's method: whiten, then rotate until the least energy is negative."""
    variances, vectors = np.linalg.eigh(np.cov(values))
    whitened = (vectors[:, -size:] / np.sqrt(variances[-size:])).T @ values
    candidates = []
    for _ in range(4):
        outputs, rate = np.linalg.qr(rng.standard_normal((size, size)))[0] @ whitened, 1.0
        for _ in range(500):
            pull = np.minimum(outputs, 0.0) @ outputs.T / outputs.shape[1]
            turned = expm(-rate * (pull - pull.T)) @ outputs
            is_better = _negativity(turned) < _negativity(outputs)
            outputs, rate = (turned, 1.5 * rate) if is_better else (outputs, 0.5 * rate)
            if rate < 1e-6:
                break
        candidates.append(outputs)
    outputs = min(candidates, key=_negativity)
    return np.maximum(outputs, 0.0), np.maximum(values @ np.linalg.pinv(outputs), 0.0)


def _negativity(outputs):
    return np.sum(np.minimum(outputs, 0.0) ** 2)


def rescaled(sources, abundances):
    """Each component scaled so that rows sum as nearly to one as they can, and then exactly."""
    factors = np.maximum(nnls(abundances, np.ones(len(abundances)))[0], 1e-12)
    scaled = abundances * factors
    return sources / factors[:, None], scaled / scaled.sum(axis=1, keepdims=True)


def at_true_scale(sources, abundances, truth):
    """For methods that leave the scale open: each source scaled to fit the true one."""
    order = list(gf.compare((sources, None), truth).order)
    sources, abundances = sources[order], abundances[:, order]
    factors = np.sum(sources * truth, axis=1) / np.sum(sources**2, axis=1)
    return sources * factors[:, None], abundances / factors


def archetypes(values, size, rng, starts=30):
    """Archetypal analysis by entropic descent, after Zouaoui et al. (2023).

    Pixels get unit norm, and each source is a convex average of them. Of the starts that fit
    within 5% of the best, it takes the one whose sources correlate least.
    """
    pixels = values / np.linalg.norm(values, axis=1, keepdims=True)
    axes = np.linalg.eigh(pixels.T @ pixels)[1][:, -20:]  # for speed; the rest is noise
    runs = [_descend((pixels @ axes).T.astype(np.float32), size, rng) for _ in range(starts)]
    runs = [(weights @ pixels, shares.T) for weights, shares in runs]
    misfits = np.array([np.abs(pixels - shares @ sources).sum() for sources, shares in runs])
    good = [run for run, own in zip(runs, misfits, strict=True) if own <= 1.05 * misfits.min()]
    return min(good, key=lambda run: np.max(np.corrcoef(run[0]) - np.eye(size)))


def _descend(x, size, rng):
    count = x.shape[1]
    of_weights, of_shares = 0.1 * rng.random((size, count), np.float32), np.zeros_like(x[:size])
    weights, shares = softmax(of_weights, axis=1), softmax(of_shares, axis=0)
    rate = float(2.0 ** rng.integers(-3, 4) / np.linalg.norm(weights @ x.T, 2) ** 2)
    for _ in range(100):
        sources = weights @ x.T
        gram, pull = sources @ sources.T, sources @ x
        for _ in range(5):
            of_shares += rate * (pull - gram @ shares)
            shares = _weights_of(of_shares, axis=0)
        gram, pull = shares @ shares.T, shares @ x.T
        for _ in range(5):
            of_weights += rate * (size / count) ** 0.5 * (pull - gram @ (weights @ x.T)) @ x
            weights = _weights_of(of_weights, axis=1)
    return weights, shares


def _weights_of(logs, axis):
    """The floor keeps clear of denormal numbers, which are slow."""
    return softmax(np.maximum(logs - logs.max(axis=axis, keepdims=True), -30.0), axis=axis)
