"""The test that exact draws follow a density of many values, which cannot be integrated.

Under the density, a symmetric step accepted by Barker's rule carries as much probability one way as
the other. So its chance of acceptance, times anything that changes sign when the step is reversed,
averages zero. For short steps that is the score identity; longer ones find the support's edges too.
"""

from collections.abc import Callable, Mapping
from typing import Any

import attrs
import numpy as np
from scipy import special, stats

from gibbsframe.samplers.slicing import from_real, to_real
from gibbsframe.testing.verdict import Claims, decide, weigh

Values = dict[str, Any]
_SAMPLES, _PILOTS, _MOST_ENTRIES = 200, 20, 24
_LEAST = 1e-290  # smaller values stand for zero, where there is no density


@attrs.frozen
class _Entry:
    """One value, on the real line. `length` is that of its steps there."""

    name: str
    place: tuple[int, ...]
    support: str
    centre: float = 0.0
    spread: float = 1.0
    length: float = 1.0

    def position(self, values: Values) -> float:
        support = "unit" if self.support == "simplex" else self.support
        return float(to_real(np.asarray(values[self.name])[self.place], support))

    def moved(self, values: Values, step: float) -> tuple[Values, float]:
        """With the log Jacobian, which is NaN if either end has no density."""
        old = np.asarray(values[self.name], dtype=float)
        new = old.copy()
        if self.support == "simplex":
            touched: Any = (slice(None), self.place[1])
            new[self.place] *= np.exp(step)
            new[touched] /= new[touched].sum()
            log_jacobian = np.log(new[touched] / old[touched]).sum()
        else:
            touched, ends = self.place, self.position(values) + np.array([0.0, step])
            x, log_slopes = from_real(ends, self.support)
            new[touched], log_jacobian = x[1], np.diff(log_slopes + np.zeros(2))[0]
        if self.support != "real" and min(old[touched].min(), new[touched].min()) < _LEAST:
            log_jacobian = np.nan
        return values | {self.name: new}, log_jacobian


def check_flux(
    draw: Callable[[], Values],
    log_density: Callable[[Values], float],
    supports: Mapping[str, str],
    false_alarm: float,
    what: str,
) -> float:
    """Test the values that `supports` names. Returns the least shift, in sds, that would show."""

    def gains(entry: _Entry, values: Values, start: float) -> np.ndarray:
        """In the log density, of a step up and a step down."""
        ends = (entry.moved(values, way * entry.length) for way in (1.0, -1.0))
        found = np.array([log_density(end) + log_jacobian - start for end, log_jacobian in ends])
        return np.where(np.isfinite(found), found, -np.inf)

    def scaled(entry: _Entry) -> _Entry:
        """Steps must be short enough to be accepted, however tightly the values are coupled."""
        for _ in range(12):
            sizes = [np.abs(gains(entry, own, log_density(own))).min() for own in pilots[:5]]
            if not 1.0 < np.median(sizes) < np.inf:
                break
            entry = attrs.evolve(entry, length=entry.length / 3.0)
        return entry

    def gather(count: int) -> Claims:
        samples = [draw() for _ in range(count)]
        starts = [log_density(own) for own in samples]
        if np.mean(np.isfinite(starts)) < 0.5:  # a few may have underflowed
            raise AssertionError(f"{what}: log_density is not finite at the values drawn.")
        claims: Claims = {}
        rises = np.zeros(count)
        for entry in entries:
            changes = np.array([gains(entry, *own) for own in zip(samples, starts, strict=True)])
            flows = special.expit(changes) * [1.0, -1.0]
            positions = [entry.position(own) for own in samples]
            midpoints = np.add.outer(positions, [entry.length / 2, -entry.length / 2])
            sides = np.nan_to_num(np.tanh((midpoints - entry.centre) / entry.spread))
            name = entry.name + (str(list(entry.place)) if entry.place else "")
            weigh(claims, flows.sum(axis=1), name, ("is too high", "is too low"))
            weigh(claims, (flows * sides).sum(axis=1), name, ("is too wide", "is too narrow"))
            rises += (special.expit(changes) * np.tanh(changes)).sum(axis=1)
            # Each flow is about the score times half of the step.
            score = 2.0 * np.sqrt(np.mean(flows.sum(axis=1) ** 2)) / entry.length
            standard_errors.setdefault(entry, 1.0 / (score * entry.spread * np.sqrt(count)))
        weigh(claims, rises, "the log density", ("is too high", "is too low"))
        return claims

    standard_errors: dict[_Entry, float] = {}
    with np.errstate(all="ignore"):
        pilots = [draw() for _ in range(_PILOTS)]
        entries = [
            scaled(own) for name in supports for own in _entries(name, supports[name], pilots)
        ]
        errors = decide(gather, _SAMPLES, false_alarm, what)
    return errors * max(standard_errors.values(), default=np.inf)


def _entries(name: str, support: str, pilots: list[Values]) -> list[_Entry]:
    """Of a large array, an even spread of them."""
    places = list(np.ndindex(np.shape(pilots[0][name])))
    entries = []
    for number in np.unique(np.linspace(0, len(places) - 1, _MOST_ENTRIES).round().astype(int)):
        entry = _Entry(name, places[number], support)
        positions = np.nan_to_num([entry.position(own) for own in pilots], posinf=40, neginf=-700)
        spread = float(stats.iqr(positions, scale="normal")) or 1.0
        centre = float(np.median(positions))
        entries.append(attrs.evolve(entry, centre=centre, spread=spread, length=0.5 * spread))
    return entries
