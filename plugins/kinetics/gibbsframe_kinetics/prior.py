"""The abundance prior."""

from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np

import gibbsframe as gf
from gibbsframe_kinetics.experiments import FIRST, Experiment, as_start, elapsed_times, split
from gibbsframe_kinetics.ratio_walk import RatioWalk
from gibbsframe_kinetics.scheme import Scheme, parse

# The sd of the log of an initial ratio, which leaves room for a species to be all but absent.
_RATIO_SPREAD = 3.0
_is_flag = attrs.validators.in_((True, False))
_ADDED = {"added_later": True}


def _prepared(**options: Any) -> Any:
    return attrs.field(default=None, init=False, eq=False, repr=False, **options)


@gf.register("prior", "kinetics")
@attrs.frozen
class Kinetics(gf.Prior):
    """Abundances that follow first-order kinetics over the times in the label column.

    In each experiment the reaction begins at `start_time`, or at its "first" spectrum, with the
    first species alone. Each rate constant is log-normal, with the sd `spread` around three per
    duration of the longest experiment. The experiments share them, unless they have `own_rates`.
    With `own_initial`, all but the first begin from a composition that is learnt.
    """

    support = "derived"

    scheme: str = attrs.field(default="A->B->C", validator=lambda _, __, text: parse(str(text)))
    start_time: float | str = attrs.field(default=0.0, converter=as_start)
    spread: float = attrs.field(default=2.0, validator=attrs.validators.gt(0))
    own_rates: bool = attrs.field(default=False, validator=_is_flag, metadata=_ADDED)
    own_initial: bool = attrs.field(default=False, validator=_is_flag, metadata=_ADDED)
    _times: np.ndarray = _prepared()  # each since the start of its experiment
    _experiments: list[Experiment] = _prepared(metadata=_ADDED)
    _priors: dict[str, Any] = _prepared(metadata=_ADDED)  # mean and sd of each log

    @property
    def _reactions(self) -> Scheme:
        return parse(self.scheme)

    def component_names(self) -> tuple[str, ...]:
        return self._reactions.species

    def prepare(self, data: gf.Spectra, n_sources: int) -> "Kinetics":
        if n_sources != len(self._reactions.species):
            raise gf.InputError(
                f"The scheme {self.scheme!r} has {len(self._reactions.species)} species, but "
                f"{n_sources} sources were asked for. Make the two agree."
            )
        experiments = split(data, self._reactions, self.own_rates, self.own_initial)
        times = elapsed_times(data, experiments, self.start_time)
        centre = float(np.log(3.0 / times.max()))
        priors = {name: (centre, self.spread) for own in experiments for name in own.rates}
        priors |= {name: (0.0, _RATIO_SPREAD) for own in experiments for name in own.ratios}
        prepared = attrs.evolve(self)
        object.__setattr__(prepared, "_times", times)
        object.__setattr__(prepared, "_experiments", experiments)
        object.__setattr__(prepared, "_priors", priors)
        return prepared

    def draw_latents(self, rng: np.random.Generator, size: Any) -> dict[str, np.ndarray]:
        return self._named(rng.normal(*self._moments))

    def log_density(self, x: np.ndarray, **latents: np.ndarray) -> np.ndarray:
        logs, (centres, spreads) = np.log([latents[name] for name in self._priors]), self._moments
        return -0.5 * ((logs - centres) / spreads) ** 2 - logs

    def draw(self, rng: np.random.Generator, size: Any, **latents: np.ndarray) -> np.ndarray:
        return self._profiles(latents)

    def samplers(self, block: gf.Block) -> dict[str, gf.ConditionalSampler]:
        if not (ratios := tuple(name for own in self._experiments for name in own.ratios)):
            return {}
        together = gf.registered("sampler")["derived-metropolis"]()
        return {"abundances": together, "abundance_ratios": RatioWalk(ratios, block)}

    def start(self, rng: np.random.Generator, x: np.ndarray) -> dict[str, np.ndarray]:
        """Rates whose profiles span the rough ones.

        Several sets may do so equally well (swap the rates of A->B->C). Half of the starts take
        the one with the mildest spectra, and the others any, so that the chains try them all.
        """

        def unexplained(logs: np.ndarray) -> np.ndarray:
            return (self._mixing(logs, x)[1] - x).ravel()

        centres, spreads = self._moments
        from scipy import optimize  # slow to import, and every command loads the plugins

        limits = (centres - 4.0 * spreads, centres + 4.0 * spreads)
        guesses = centres + spreads * rng.uniform(-1.5, 1.5, (8, centres.size))
        fits = [
            optimize.least_squares(unexplained, guess, bounds=limits, max_nfev=30)
            for guess in guesses
        ]
        best = [fit.x for fit in fits if fit.cost <= 1.1 * min(fit.cost for fit in fits)]
        if rng.random() < 0.5:
            best.sort(key=lambda logs: float(np.linalg.norm(self._mixing(logs, x)[0])))
        return self._named(best[0])

    def cautions(self, result: gf.Result) -> Iterator[str]:
        for own in self._experiments:
            first, span = self._times[own.rows].min(), np.ptp(self._times[own.rows])
            if first > span and (span or not own.name):
                start, where = float(self.start_time), own.name and f" of {own.name}"
                yield (
                    f"The first spectrum{where} comes {first:.4g} after start_time={start:.12g}, "
                    f"but the series lasts only {span:.4g}, so the rates rest on a long stretch "
                    f"that was not seen. If the times are a clock's, give the reaction's own "
                    f"start, such as kinetics:start_time="
                    + (f"{FIRST}." if own.name else f"{first + start:.12g}.")
                )
                return

    @property
    def _moments(self) -> np.ndarray:
        return np.array(list(self._priors.values())).T

    def _profiles(self, latents: dict[str, np.ndarray]) -> np.ndarray:
        profiles = np.empty((len(self._reactions.species), self._times.size))
        for own in self._experiments:
            rates = np.array([latents[name] for name in own.rates])
            initial = np.array([1.0, *(latents[k] for k in own.ratios)]) if own.ratios else None
            profiles[:, own.rows] = self._reactions.fractions(rates, self._times[own.rows], initial)
        return profiles

    def _mixing(self, logs: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The matrix that best turns the scheme's profiles into `x`, and what it makes of them."""
        profiles = self._profiles(self._named(logs))
        mixing = np.linalg.lstsq(profiles.T, x.T, rcond=None)[0].T
        return mixing, mixing @ profiles

    def _named(self, logs: np.ndarray) -> dict[str, np.ndarray]:
        return dict(zip(self._priors, map(np.asarray, np.exp(logs)), strict=True))
