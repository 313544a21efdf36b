"""How far the true sources may be mixtures of the fitted ones, if the source prior is wrong.

That prior makes sources as pure as the data allow, which is right only if each has a band that
the others lack. So the share of source k that belongs in source m gets a heavy tail, the wider
the more the two overlap. The mixtures then have their say, as they would under a flat prior.
"""

import itertools

import numpy as np

from gibbsframe.data.purity import overlaps
from gibbsframe.results.ambiguity import bounded_factors
from gibbsframe.results.contents import Contents
from gibbsframe.results.extremes import BoundedFactor

COUNT = 400
# These three are calibrated on mixtures with a known truth; docs/diagnostics.md says which.
_TAIL_POWER = 2.0
_PER_OVERLAP = 0.5
_LEAST_DOUBT = 0.01

_GRID = np.linspace(0.0, 1.0, 101) ** 3
_MOST_DRAWS = 200


def draw_mixings(contents: Contents, rng: np.random.Generator) -> np.ndarray:
    """`COUNT` matrices T, for each of which (C T⁻¹, T S) could be the truth."""
    size = len(contents.notes["names"])
    if size == 1 or not contents.notes["is_ambiguous"]:
        return np.eye(size)[None]
    sources, abundances = bounded_factors(contents)
    scales = _posterior_sds(contents) + _PER_OVERLAP * overlaps(contents.peaks) + 1e-12
    shares = np.zeros((COUNT, size, size))
    for m, k in itertools.permutations(range(size), 2):
        rooms = _rooms(sources, abundances, m, k)
        shares[:, m, k] = _draw_shares(rng, scales[m, k], *rooms, abundances.values.shape[1])
    shares = _within_reach(_keeping_known(shares, sources, abundances), abundances.outermost())
    slight = _keeping_known(rng.normal(0.0, _LEAST_DOUBT, shares.shape), sources, abundances)
    return np.eye(size) + _steps(shares + slight)


def _steps(shares: np.ndarray) -> np.ndarray:
    """T - I, with rows that sum to zero: a source gives up as much of itself as it takes in."""
    return shares - np.eye(shares.shape[-1]) * shares.sum(axis=-1, keepdims=True)


def _posterior_sds(contents: Contents) -> np.ndarray:
    """Of each source's share in each other, from draw to draw."""
    draws, chains = contents.draws["sources"], contents.notes["solutions"][0]
    step = -(-draws.shape[1] * len(chains) // _MOST_DRAWS)
    inverse = np.linalg.pinv(contents.means["sources"])
    return np.concatenate([draws[chain, ::step] @ inverse for chain in chains]).std(axis=0)


def _rooms(
    sources: BoundedFactor, abundances: BoundedFactor, m: int, k: int
) -> tuple[float, float]:
    """The share of k that m can give up before it is negative, and take before k's amounts are."""
    spare = sources.values[m] - sources.floor()[m]
    outward = 1.0 / max(np.max((sources.values[k] - sources.values[m]) / spare), 1.0)
    spare = abundances.values[k] - abundances.floor()[k]
    return outward, 1.0 / (1.0 + np.max(abundances.values[m] / spare))


def _draw_shares(
    rng: np.random.Generator, scale: float, outward: float, inward: float, mixtures: int
) -> np.ndarray:
    edges = np.concatenate([-outward * _GRID[:0:-1], inward * _GRID])
    masses = np.abs(np.diff((1.0 + np.abs(edges) / scale) ** -_TAIL_POWER))
    # Sources that lie closer together make every mixture between them more probable.
    log_gains = -mixtures * np.log1p(-np.clip(0.5 * (edges[1:] + edges[:-1]), 0.0, 0.999))
    total = np.cumsum(masses * np.exp(log_gains - log_gains.max()))
    levels = (rng.permutation(COUNT) + 0.5) / COUNT
    return np.interp(levels * total[-1], np.append(0.0, total), edges)


def _keeping_known(
    shares: np.ndarray, sources: BoundedFactor, abundances: BoundedFactor
) -> np.ndarray:
    """The nearest shares that leave the known values as they are, within their noise."""
    size = shares.shape[-1]
    units = _steps(np.eye(size**2).reshape(-1, size, size))
    information = np.zeros((size**2, size**2))
    for side, steps in ((sources, units), (abundances, units.transpose(0, 2, 1))):
        for m, (known, noise) in enumerate(zip(side.known, side.noise, strict=True)):
            effects = steps[:, m] @ (side.values[:, known] / noise[known])
            information += effects @ effects.T
    flat = shares.reshape(len(shares), -1)
    system = np.eye(size**2) + np.mean(flat**2, axis=0)[:, None] * information
    return np.linalg.solve(system, flat.T).T.reshape(shares.shape)


def _within_reach(shares: np.ndarray, abundances: BoundedFactor) -> np.ndarray:
    """Each share had room by itself. Together they go as far as signs and slopes allow."""
    identity, floor = np.eye(shares.shape[-1]), abundances.floor()
    reach, is_going = np.zeros(len(shares)), np.ones(len(shares), dtype=bool)
    for part in np.linspace(0.05, 1.0, 20):
        moved = np.linalg.pinv(identity + part * _steps(shares)).transpose(0, 2, 1)
        is_going &= np.all(moved @ abundances.values >= floor, axis=(1, 2))
        if slopes := abundances.slopes:
            rises = moved @ slopes.values
            is_going &= np.all((slopes.lowest <= rises) & (rises <= slopes.highest), axis=(1, 2))
        reach[is_going] = part
    return shares * reach[:, None, None]
