"""The abundance prior."""

from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np
from scipy import optimize

import gibbsframe as gf
from gibbsframe_kinetics.scheme import Scheme, parse


@gf.register("prior", "kinetics")
@attrs.frozen
class Kinetics(gf.Prior):
    """Abundances that follow first-order kinetics over the times in the label column.

    The reaction begins at `start_time` with the first species alone. Each rate constant is
    log-normal, with the sd `spread` around three per duration of the experiment.
    """

    support = "derived"

    scheme: str = attrs.field(default="A->B->C", validator=lambda _, __, text: parse(str(text)))
    start_time: float = attrs.field(default=0.0, converter=float)
    spread: float = attrs.field(default=2.0, validator=attrs.validators.gt(0))
    _times: np.ndarray = attrs.field(default=None, init=False, eq=False, repr=False)

    @property
    def _reactions(self) -> Scheme:
        return parse(self.scheme)

    @property
    def _centre(self) -> float:
        return float(np.log(3.0 / self._times.max()))

    def component_names(self) -> tuple[str, ...]:
        return self._reactions.species

    def prepare(self, data: gf.Spectra, n_sources: int) -> "Kinetics":
        if n_sources != len(self._reactions.species):
            raise gf.InputError(
                f"The scheme {self.scheme!r} has {len(self._reactions.species)} species, but "
                f"{n_sources} sources were asked for. Make the two agree."
            )
        times = np.array([_as_time(label) for label in data.labels]) - self.start_time
        if times.min() < 0 or times.max() <= 0:
            raise gf.InputError(
                f"The times must not lie before start_time={self.start_time:g}, nor all at it; "
                f"the earliest is {times.min() + self.start_time:g}. Set start_time."
            )
        prepared = attrs.evolve(self)
        object.__setattr__(prepared, "_times", times)
        return prepared

    def draw_latents(self, rng: np.random.Generator, size: Any) -> dict[str, np.ndarray]:
        return self._named(rng.normal(self._centre, self.spread, len(self._reactions.steps)))

    def log_density(self, x: np.ndarray, **rates: np.ndarray) -> np.ndarray:
        logs = np.log(list(rates.values()))
        return -0.5 * ((logs - self._centre) / self.spread) ** 2 - logs

    def draw(self, rng: np.random.Generator, size: Any, **rates: np.ndarray) -> np.ndarray:
        ordered = np.array([rates[name] for name in self._reactions.rate_names])
        return self._reactions.fractions(ordered, self._times)

    def start(self, rng: np.random.Generator, x: np.ndarray) -> dict[str, np.ndarray]:
        """Rates whose profiles span the rough ones.

        Several sets may do so equally well (swap the rates of A->B->C). Half of the starts take
        the one with the mildest spectra, and the others any, so that the chains try them all.
        """

        def unexplained(logs: np.ndarray) -> np.ndarray:
            return (self._mixing(logs, x)[1] - x).ravel()

        limits = (self._centre - 4.0 * self.spread, self._centre + 4.0 * self.spread)
        guesses = self._centre + self.spread * rng.uniform(
            -1.5, 1.5, (8, len(self._reactions.steps))
        )
        fits = [
            optimize.least_squares(unexplained, guess, bounds=limits, max_nfev=30)
            for guess in guesses
        ]
        best = [fit.x for fit in fits if fit.cost <= 1.1 * min(fit.cost for fit in fits)]
        if rng.random() < 0.5:
            best.sort(key=lambda logs: float(np.linalg.norm(self._mixing(logs, x)[0])))
        return self._named(best[0])

    def cautions(self, result: gf.Result) -> Iterator[str]:
        first, span = self._times.min(), np.ptp(self._times)
        if first > span:
            yield (
                f"The first spectrum comes {first:.4g} after start_time={self.start_time:.12g}, "
                f"but the series lasts only {span:.4g}, so the rates rest on a long stretch that "
                f"was not seen. If the times are a clock's, give the reaction's own start, such "
                f"as kinetics:start_time={first + self.start_time:.12g}."
            )

    def _mixing(self, logs: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The matrix that best turns the scheme's profiles into `x`, and what it makes of them."""
        profiles = self._reactions.fractions(np.exp(logs), self._times)
        mixing = np.linalg.lstsq(profiles.T, x.T, rcond=None)[0].T
        return mixing, mixing @ profiles

    def _named(self, logs: np.ndarray) -> dict[str, np.ndarray]:
        return dict(zip(self._reactions.rate_names, map(np.asarray, np.exp(logs)), strict=True))


def _as_time(label: str) -> float:
    try:
        time = float(label)
    except ValueError:
        time = np.nan
    if not np.isfinite(time):
        raise gf.InputError(
            f"Kinetics needs a time as each mixture's label, but one label is {str(label)!r}. Put "
            f"the times in the first column."
        )
    return time
