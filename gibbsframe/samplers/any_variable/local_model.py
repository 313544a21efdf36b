"""A model of a log density of positive values, whose gradient guides where the true one is dear.

Each entry has a term in x and one in log x, and near neighbours share a quadratic form in one of
the two. That is exact for a Gaussian process in either, and close for a prior that is weak beside
the data. It is fitted in warm-up, and lives in the step's tuning. Entries are in column order.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from gibbsframe.core.state import State
from gibbsframe.samplers.any_variable.masses import Gradient

Density = Callable[[np.ndarray], float]
Model = dict[str, Any]

# At these points of a warm-up it is fitted again, if it misses the density by so much.
_CHECKS, _MOST_MISS = (0.5, 0.75), 0.3
_MOST_CALLS, _PROBES = 30_000, 7
_NEGLIGIBLE = 2e-3  # of what two entries do together, when each moves by an sd
_LEAST_NUDGE = 0.05  # as a share of a value, or rounding would swamp the differences
_NEAR_ZERO = 0.3  # sds


def learn(state: State, density: Density, x: np.ndarray, sds: np.ndarray) -> None:
    """`sds` say roughly how far the entries of `x` move."""
    tuning, checks = state.tuning, sum(state.warmup_progress >= own for own in _CHECKS)
    if checks == tuning.get("checks"):
        return
    tuning["checks"], sds = checks, sds.ravel("F")
    centre = np.maximum(x.ravel("F"), _NEAR_ZERO * sds)
    waves = np.cos(np.outer(np.arange(_PROBES), np.arange(x.size) ** 2.0) + 0.5 * np.pi)
    probes = _moved(centre, 2.0 * sds * waves)

    of_entries = _of_entries(density, x.shape)

    def miss(model: Model) -> float:
        misses = [of_entries(own) - _value(model, own) for own in probes]
        return float(np.nan_to_num(np.std(misses), nan=np.inf))

    if "origin" not in tuning or miss(tuning) > _MOST_MISS:
        plain, logarithmic = _fitted(of_entries, centre, sds, len(x))
        # The second goes further astray near zero, so it must be clearly the better.
        tuning.update(logarithmic if miss(logarithmic) < 0.5 * miss(plain) else plain)
        is_in_row = np.arange(x.size) % len(x) == np.arange(len(x))[:, None, None]
        tuning["probes"] = by_row = np.where(is_in_row, probes, centre)
        tuning["heights"] = np.apply_along_axis(of_entries, 2, by_row)
        terms = [tuning["heights"], by_row.sum(axis=2), np.log(by_row).sum(axis=2)]
        terms = np.nan_to_num(terms - np.mean(terms, axis=2, keepdims=True))
        tuning["regression"] = np.linalg.pinv(np.moveaxis(terms, 0, 2), 1e-8)


def gradient_of(
    model: Model, density: Density, shape: tuple[int, int], may_change: bool
) -> Gradient:
    """A density that `may_change` with its hyperparameters is followed as well as it can be.

    That is by a factor for each row, and by further terms in x and in log x.
    """
    if "origin" not in model:
        return np.zeros_like
    (linear, logarithmic), is_log = model["slopes"], model["is_log"]
    factor = np.ones(linear.size)
    if may_change:
        heights = np.apply_along_axis(_of_entries(density, shape), 2, model["probes"])
        changes = np.einsum("mkp,mp->km", model["regression"], heights - model["heights"])
        growth, *further = np.tile(np.nan_to_num(changes), shape[1])
        factor += growth
        linear, logarithmic = factor * model["slopes"] + further

    def gradient(x: np.ndarray) -> np.ndarray:
        flat = x.ravel("F")
        curved = factor * _curved(model, flat)[1]
        found = linear + logarithmic / flat + (curved / flat if is_log else curved)
        return found.reshape(shape, order="F")

    return gradient


def _of_entries(density: Density, shape: tuple[int, ...]) -> Density:
    return lambda entries: density(np.ascontiguousarray(entries.reshape(shape, order="F")))


def _moved(x: np.ndarray, by: np.ndarray) -> np.ndarray:
    """Never past zero."""
    return np.where(by > 0.0, x + by, x * x / (x + np.abs(by)))


def _value(model: Model, x: np.ndarray) -> float:
    (linear, logarithmic), (offsets, curved) = model["slopes"], _curved(model, x)
    return float(linear @ x + logarithmic @ np.log(x) + 0.5 * offsets @ curved)


def _curved(model: Model, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The offsets from the origin, and their product with the banded matrix of the form."""
    from scipy.linalg.blas import dsbmv

    offsets = _offsets(x, model["origin"], model["is_log"])
    return offsets, dsbmv(model["form"].shape[1] - 1, 1.0, model["form"].T, offsets, lower=1)


def _offsets(x: np.ndarray, origin: np.ndarray, is_log: bool) -> np.ndarray:
    return np.log(x / origin) if is_log else x - origin


def _fitted(density: Density, origin: np.ndarray, sds: np.ndarray, rows: int) -> list[Model]:
    """Both kinds of model, from the same calls."""
    base, size, nudges = density(origin), origin.size, np.maximum(sds, _LEAST_NUDGE * origin)
    tried, shares = _moved(origin, nudges * np.array([[1.0], [-1.0], [2.0]])), sds / nudges

    def change(places: Any, values: np.ndarray) -> float:
        trial = origin.copy()
        trial[places] = values[places]
        return density(trial) - base

    def together(one: int, lag: int) -> float:
        return change([one, one + lag], tried[0]) - alone[0, one] - alone[0, one + lag]

    def matters(lag: int) -> bool:
        some = np.linspace(0, size - 1 - lag, _PROBES).astype(int)
        effects = [together(one, lag) * shares[one] * shares[one + lag] for one in some]
        return bool(np.percentile(np.abs(effects), 75) > _NEGLIGIBLE)

    alone = np.array([[change(place, values) for place in range(size)] for values in tried])
    # Within a column, and then along the rows.
    near = [*range(1, rows), *range(rows, size, rows)][: _MOST_CALLS // size]
    lags = list(filter(matters, near))
    pairs = np.zeros((size, max(lags, default=0) + 1))
    for lag in lags:
        pairs[:-lag, lag] = [together(one, lag) for one in range(size - lag)]
    models = []
    for is_log in (False, True):
        offsets = _offsets(tried, origin, is_log)
        basis = np.stack([tried - origin, np.log(tried / origin), 0.5 * offsets**2], axis=-1)
        terms = np.nan_to_num(np.linalg.solve(basis.swapaxes(0, 1), alone.T[..., None])[..., 0].T)
        others = offsets[0].take(np.arange(size)[:, None] + np.arange(pairs.shape[1]), mode="clip")
        form = np.nan_to_num(pairs / (offsets[0, :, None] * others))
        form[:, 0] = terms[2]
        models.append({"origin": origin, "is_log": is_log, "slopes": terms[:2], "form": form})
    return models
