"""Each spectrum is moved along the axis by an amount that is sampled."""

from collections.abc import Iterator, Mapping
from typing import Any

import attrs
import numpy as np

import gibbsframe as gf

_USUAL_REACH = 0.02  # as a share of the axis
_LEAST_SPREAD = 0.02  # in channels, roughly
# A sweep makes so many moves of each shift. This share of them are leaps of any length.
_MOVES, _LEAPS = 3, 0.2
_ACCEPTANCE, _TRACE = 0.4, 0.01


@gf.register("part", "shift")
@attrs.frozen
class Shift(gf.Part):
    """Each spectrum lies further along the axis than its sources do, by its own `shift`.

    The shifts are normal around 0, with an sd that is learnt. They are sought within about `reach`,
    in the axis's unit; by default that is 2% of the axis. Without known sources nothing could tell
    a shift of them all, so they then sum to zero.
    """

    reach: float | None = attrs.field(
        default=None, validator=attrs.validators.optional(attrs.validators.gt(0))
    )
    _is_for_new_spectra: bool = attrs.field(default=False, alias="_is_for_new_spectra", repr=False)

    def prepare(self, data: gf.Spectra, n_sources: int) -> "Shift":
        steps = np.diff(data.axis)
        if data.band_names is not None or not steps.size or not (steps * steps[0] > 0).all():
            raise gf.InputError("it needs an axis whose positions rise or fall throughout")
        return attrs.evolve(self, reach=self.reach or _USUAL_REACH * float(np.ptp(data.axis)))

    def variables(self, data: gf.Spectra, n_sources: int) -> dict[str, gf.Variable]:
        assert self.reach
        spread = gf.InverseGamma(1.0, _LEAST_SPREAD * float(np.median(np.abs(np.diff(data.axis)))))
        # New spectra may be of another day.
        prior = gf.Normal(0.0, self.reach if self._is_for_new_spectra else spread)
        return {
            "shift": gf.Variable("mixture", prior),
            "shifted": gf.Variable(
                ("mixture", "band"), compute=shifted, effect="transforms signal"
            ),
        }

    def start(self, rng: np.random.Generator, rough: Mapping[str, Any]) -> dict[str, float]:
        return {"shift": 0.0}

    def samplers(self, blocks: Any) -> dict[str, gf.ConditionalSampler]:
        assert self.reach
        is_anchored = blocks.has_known_sources or self._is_for_new_spectra
        return {
            "shift": ShiftSampler(blocks["shift"], blocks["abundance"], self.reach, is_anchored)
        }

    def for_new_spectra(self, result: gf.Result) -> "Shift":
        assert self.reach
        reach = max(self.reach, float(np.nanmax(np.abs(result.mean("shift")))))
        return attrs.evolve(self, reach=reach, _is_for_new_spectra=True)

    def summary(self, result: gf.Result) -> Iterator[str]:
        shifts = result.mean("shift")
        low, mean, high = np.nanmin(shifts), np.nanmean(shifts), np.nanmax(shifts)
        average = "" if abs(mean) < 1e-6 * (high - low) else f", and by {mean:.3g} on average"
        yield f"The spectra are shifted by {low:.3g} to {high:.3g} along the axis{average}."


def shifted(signal: np.ndarray, shift: np.ndarray, axis: np.ndarray) -> np.ndarray:
    sign = np.sign(axis[-1] - axis[0])
    return _interpolate(np.ascontiguousarray(signal), sign * shift, sign * axis)


@gf.kernel
def _interpolate(signal: np.ndarray, shift: np.ndarray, axis: np.ndarray) -> np.ndarray:
    """By cubics through each two points, with their neighbours' slopes. The ends stay level."""
    found, last = np.empty(signal.shape), axis.size - 1
    per_step, per_span, slopes = 1.0 / np.diff(axis), np.empty(axis.size), np.empty(axis.size)
    for j in range(axis.size):
        per_span[j] = 1.0 / (axis[min(j + 1, last)] - axis[max(j - 1, 0)])
    for i, row in enumerate(signal):
        for j in range(axis.size):
            slopes[j] = (row[min(j + 1, last)] - row[max(j - 1, 0)]) * per_span[j]
        k = 0
        for j in range(axis.size):
            at = min(max(axis[j] - shift[i], axis[0]), axis[last])
            while k < last - 1 and axis[k + 1] < at:
                k += 1
            along, secant = at - axis[k], (row[k + 1] - row[k]) * per_step[k]
            t = along * per_step[k]
            bend = (1.0 - t) * (slopes[k] - secant) - t * (slopes[k + 1] - secant)
            found[i, j] = row[k] + along * (secant + (1.0 - t) * bend)
    return found


@attrs.frozen
class ShiftSampler(gf.ConditionalSampler):
    """Metropolis steps of all the shifts at once, each accepted by its own spectrum.

    A shift of an edge looks much like a change of the amounts, so those follow it where their
    prior allows. Unless known sources anchor the shifts, they move in pairs and opposite ways,
    which keeps their sum. That would hold back one which has far to go, so a warm-up moves them
    singly and then centres them.
    """

    shifts: gf.Block = attrs.field(repr=False)
    amounts: gf.Block = attrs.field(repr=False)
    reach: float
    is_anchored: bool

    reads = ("mixture_terms",)

    @property
    def writes(self) -> tuple[str, ...]:
        return ("shift", "abundances") if self._do_amounts_follow else ("shift",)

    def update(self, state: gf.State, rng: np.random.Generator) -> dict[str, float]:
        tuning, accepted = state.tuning, 0.0
        if state.warming_up and self._do_amounts_follow:
            tuning["following"] = self._following(state)
        steps = tuning.get("steps", np.full(state["shift"].size, 0.01 * self.reach))
        for _ in range(_MOVES):
            partners, lengths = self._lengths(rng, steps, self.is_anchored or state.warming_up)
            if is_leap := rng.random() < _LEAPS:
                lengths *= (self.reach / np.maximum(steps, steps[partners])) ** rng.random()
            keep = self._move(state, rng, partners, lengths, not is_leap and "following" in tuning)
            accepted += keep.mean() / _MOVES
            if state.warming_up and not is_leap:
                pace = 0.5 * 0.1**state.warmup_progress
                steps = np.minimum(steps * np.exp(pace * (keep - _ACCEPTANCE)), self.reach)
                tuning["steps"] = steps
        if state.warming_up and not self.is_anchored:
            state["shift"] = state["shift"] - state["shift"].mean()
        return {"acceptance": accepted}

    def _move(
        self, state: gf.State, rng: np.random.Generator, partners: Any, lengths: Any, follow: bool
    ) -> np.ndarray:
        each, trial, amounts = np.arange(lengths.size), state.copy(), self.amounts.values(state)
        moved = amounts + state.tuning["following"] * lengths if follow else amounts
        is_inside = (moved > 0.0).all(axis=0)
        trial["shift"] = state["shift"] + lengths
        self.amounts.assign(trial, np.where(is_inside, moved, amounts))
        gains = np.where(
            is_inside, self._log_densities(trial) - self._log_densities(state), -np.inf
        )
        gains += np.where(partners == each, 0.0, gains[partners])
        keep = rng.standard_exponential(each.size)[np.minimum(partners, each)] > -gains
        state["shift"] = np.where(keep, trial["shift"], state["shift"])
        if follow:
            self.amounts.assign(state, np.where(keep, moved, amounts))
        return keep

    @property
    def _do_amounts_follow(self) -> bool:
        return isinstance(self.amounts.prior, gf.Dirichlet | gf.Gamma | gf.FixedMeanGamma)

    def _following(self, state: gf.State) -> np.ndarray:
        """How each amount best changes with the shift. One that is known or all but zero stays."""
        amounts, axis = self.amounts.values(state), state["axis"]
        sources = shifted(state["sources"], np.full(len(amounts), state["shift"].mean()), axis)
        pulls = amounts.T @ (np.gradient(sources, axis, axis=1) @ sources.T)
        moves = (amounts > _TRACE * amounts.sum(axis=0)) & (
            True if self.amounts.free is None else self.amounts.free
        )
        projections = moves.T[:, None] * np.eye(len(amounts))
        if self.amounts.prior.support == "simplex":
            projections -= (
                moves.T[:, None] * moves.T[..., None] / np.maximum(moves.sum(0), 1)[:, None, None]
            )
        inverses = np.linalg.pinv(projections @ (sources @ sources.T) @ projections, 1e-9)
        return (projections @ inverses @ pulls[..., None])[..., 0].T

    def _lengths(self, rng: np.random.Generator, steps: np.ndarray, singly: bool) -> Any:
        """Each spectrum's partner, which may be itself, and how far it is to move."""
        partners, lengths = np.arange(steps.size), steps * rng.standard_normal(steps.size)
        if singly:
            return partners, lengths
        first, second = rng.permutation(steps.size)[: steps.size // 2 * 2].reshape(2, -1)
        partners[first], partners[second] = second, first
        lengths *= np.minimum(steps[partners] / steps, 1.0) * (partners != np.arange(steps.size))
        lengths[second] = -lengths[first]
        return partners, lengths

    def _log_densities(self, state: gf.State) -> np.ndarray:
        """Of each spectrum, with the priors of what moves."""
        total = state["mixture_terms"]
        for block in (self.shifts, self.amounts)[: len(self.writes)]:
            prior = block.prior.log_density(block.values(state), **block.arguments(state))
            total = total + np.atleast_2d(prior).sum(axis=0)
        return total
