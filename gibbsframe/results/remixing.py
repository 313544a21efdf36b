"""Samples the mixing matrix after the run, and carries its draws through a result."""

import attrs
import numpy as np
from scipy import special

from gibbsframe.kernels.compilation import TINY
from gibbsframe.mixing.factors import Factors, inverse_of
from gibbsframe.mixing.sampling import draw_mixings
from gibbsframe.results.contents import Contents
from gibbsframe.results.factors import (
    can_be_mixed,
    channel_weights,
    factors_of,
    intensities,
    posterior_of,
)
from gibbsframe.results.intervals import uses_moments
from gibbsframe.results.revision import moments_of
from gibbsframe.running.chain import generator
from gibbsframe.running.diagnostics import psrf
from gibbsframe.samplers.variable import ADDS_TO_SOURCES, MULTIPLIES_ABUNDANCES

_STREAM = 1004
_CHUNK_VALUES, _LEAST_FOR_MEANS = 2**22, 200
# A source that adds less than this to the total could hardly be told from one that adds nothing.
_LEAST_WEIGHT = 0.05


def sample_mixings(
    contents: Contents, factors: Factors, rng: np.random.Generator
) -> tuple[np.ndarray, float]:
    """Matrices T for which (C T⁻¹, T S) may be the truth, in random order, and their R-hat."""
    size = len(factors.sources)
    if not can_be_mixed(contents):
        return np.eye(size)[None], 1.0
    mixings = draw_mixings(posterior_of(contents, factors), rng)
    amounts = factors.amounts[:: -(-len(factors.amounts) // 50)]
    rhat = np.nanmedian(psrf(amounts @ np.linalg.inv(mixings)), axis=0)
    mixings = rng.permutation(mixings.reshape(-1, size, size))
    if has_open_scale(contents):
        weights, sds = weights_in_total(factors.amounts @ np.linalg.inv(mixings))
        mixings = mixings / _positive_mean(weights, sds)[..., None]
    return mixings, float(np.nanmax(rhat, initial=1.0))


def has_open_scale(contents: Contents) -> bool:
    """Whether nothing but an even scale says how strong each source is."""
    is_scaled = contents.with_effect(MULTIPLIES_ABUNDANCES) == ["scale"]
    is_pinned = contents.known["sources"].any() or contents.is_reference.any()
    return is_scaled and contents.notes["sum_to_one"] and not is_pinned


def weights_in_total(amounts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The weights that make the totals of (..., n, M) amounts most nearly 1, and their sds."""
    count, size = amounts.shape[-2:]
    covariance = np.linalg.pinv(amounts.swapaxes(-1, -2) @ amounts, hermitian=True)
    weights = covariance @ amounts.sum(axis=-2)[..., None]
    misses = np.sum((amounts @ weights - 1.0) ** 2, axis=-2) / max(count - size, 1)
    return weights[..., 0], np.sqrt(misses * np.einsum("...mm->...m", covariance)) + 1e-12


def _positive_mean(mean: np.ndarray, sd: np.ndarray) -> np.ndarray:
    """Of a normal distribution that is cut off at zero."""
    hazard = np.sqrt(2.0 / np.pi) / special.erfcx(-mean / sd / np.sqrt(2.0))
    typical = np.abs(mean).mean(axis=-1, keepdims=True)
    return np.maximum(mean + sd * hazard, _LEAST_WEIGHT * typical)


def remix(contents: Contents) -> None:
    """Changes the draws, means and sds of the first solution in place.

    The diagnostics stay those of the chains, since fresh draws of anything would flatter them.
    """
    if not can_be_mixed(contents):
        return
    rng = generator(contents.notes["settings"]["run"]["seed"], _STREAM)
    factors = factors_of(contents)
    mixings, contents.notes["mixing_rhat"] = sample_mixings(contents, factors, rng)
    mixer = _Mixer.of(contents, factors)
    count, chains = contents.log_posterior.shape[1], contents.notes["solutions"][0]
    for number, chain in enumerate(chains):
        for first in range(0, count, mixer.step):
            draws = {k: contents.draws[k][chain, first : first + mixer.step] for k in mixer.names}
            turns = number * count + first + np.arange(len(draws["sources"]))
            # Each draw lies somewhere else along the ridge, and is first brought back to the mean.
            own = mixings[turns % len(mixings)] @ np.linalg.inv(mixer.offsets(draws["sources"]))
            for name, values in mixer.mixed(draws, own).items():
                draws[name][...] = values

    for name, (mean, variance) in mixer.moments(mixings[: max(_LEAST_FOR_MEANS, mixer.step)]):
        contents.means[name] = mean
        if uses_moments(contents):
            contents.sds[name] = np.sqrt(contents.sds[name] ** 2 + variance)
        else:
            contents.sds[name] = np.sqrt(moments_of(contents.draws[name], chains)[1])


@attrs.frozen(eq=False)
class _Mixer:
    """`names` are the variables that a mixing changes, of which `added` are parts of the sources.

    `projection` gives the amounts of the chains' mean sources in any spectrum.
    """

    contents: Contents
    names: list[str]
    added: list[str]
    projection: np.ndarray

    @classmethod
    def of(cls, contents: Contents, factors: Factors) -> "_Mixer":
        dimensions, sources = contents.dimensions, factors.sources
        added = [k for k in contents.with_effect(ADDS_TO_SOURCES) if "source" in dimensions[k]]
        names = ["abundances", "sources", *added, *["scale"] * has_open_scale(contents)]
        weighted = sources * channel_weights(contents)
        return cls(contents, names, added, weighted.T @ inverse_of(sources @ sources.T))

    @property
    def step(self) -> int:
        """How many draws to take at a time."""
        return max(_CHUNK_VALUES // sum(self.contents.means[k].size for k in self.names), 1)

    def offsets(self, sources: np.ndarray) -> np.ndarray:
        """The matrices that make these draws of the mean sources."""
        contents = self.contents
        steps = (sources - contents.means["sources"]) @ self.projection
        steps[:, contents.known["sources"].any(axis=1)] = 0.0
        found = np.eye(steps.shape[-1]) + steps
        if contents.notes["sum_to_one"] and "scale" not in self.names:
            found /= found.sum(axis=2, keepdims=True)
        return found

    def mixed(self, draws: dict[str, np.ndarray], mixings: np.ndarray) -> dict[str, np.ndarray]:
        """What misfit or noise has taken below zero is cut off, and known values are kept."""
        contents, known = self.contents, self.contents.known
        found = {
            name: np.einsum("dmk,dk...->dm...", mixings, draws[name])
            for name in ("sources", *self.added)
        }
        if "background" in found:
            found["background"] = np.minimum(found["background"], found["sources"])
        elif not contents.with_effect(ADDS_TO_SOURCES):
            found["sources"] = np.maximum(found["sources"], TINY)
        found["sources"] = np.where(known["sources"], draws["sources"], found["sources"])

        amounts = np.maximum(draws["abundances"] @ np.linalg.inv(mixings), TINY)
        given = np.where(known["abundances"], contents.means["abundances"], 0.0)
        if "scale" in self.names:
            found["scale"] = draws["scale"] * amounts.sum(axis=2)
        amounts[:, known["abundances"]] = 0.0
        if contents.notes["sum_to_one"]:
            room = np.maximum(1.0 - given.sum(axis=1, keepdims=True), 0.0)
            amounts *= room / np.maximum(amounts.sum(axis=2, keepdims=True), TINY)
        return found | {"abundances": amounts + given}

    def moments(self, mixings: np.ndarray) -> list[tuple[str, tuple[np.ndarray, np.ndarray]]]:
        """The mean and the variance of each variable, as these matrices mix the chains' mean."""
        contents, fit = self.contents, self.contents.fit
        means = {name: contents.means[name][None] for name in self.names}
        # Where the chains wander far along the ridge, the product of their means misses the data.
        loadings = (contents.means["abundances"] * intensities(contents))[fit.rows]
        signal = fit.fitted if contents.term is None else fit.fitted - contents.term
        missed = (signal - loadings @ contents.means["sources"]) @ self.projection
        correction = np.linalg.lstsq(loadings, missed, rcond=1e-4)[0]
        means["abundances"] = means["abundances"] + means["abundances"] @ correction

        sums = {name: np.zeros((2, *own.shape[1:])) for name, own in means.items()}
        for first in range(0, len(mixings), self.step):
            for name, values in self.mixed(means, mixings[first : first + self.step]).items():
                sums[name] += values.sum(axis=0), np.square(values - means[name]).sum(axis=0)
        found = []
        for name, own in sums.items():
            mean, square = own / len(mixings)
            if name in contents.known:
                mean = np.where(contents.known[name], contents.means[name], mean)
            found.append((name, (mean, np.maximum(square - (mean - means[name][0]) ** 2, 0.0))))
        return found
