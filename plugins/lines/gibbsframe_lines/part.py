"""The part: its options, its variables, where its chains start and what it says of a result."""

import numbers
from collections.abc import Iterator, Mapping
from typing import Any

import attrs
import numpy as np
from threadpoolctl import threadpool_limits

import gibbsframe as gf
from gibbsframe_lines import finding, priors
from gibbsframe_lines.fitting import Fit, baseline_basis
from gibbsframe_lines.hamiltonian import HamiltonianSampler
from gibbsframe_lines.heights import HeightSampler
from gibbsframe_lines.listing import describe_lines
from gibbsframe_lines.profiles import as_shapes, profiles
from gibbsframe_lines.ridge import RidgeSampler


def _as_numbers(given: Any) -> tuple[float, ...] | None:
    if given is None:
        return None
    try:
        values = np.atleast_1d(np.asarray(given, dtype=float))
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.ndim != 1 or not values.size or not np.isfinite(values).all():
        raise gf.InputError(f"positions and widths must be one or more numbers, not {given!r}.")
    return tuple(values.tolist())


@attrs.frozen(eq=False)
class Pool:
    """The lines of one fit: where their priors are `centred`, and where they `fitted` best."""

    centred: np.ndarray
    fitted: np.ndarray
    has_baseline: bool


@gf.register("part", "lines")
@attrs.frozen
class Lines(gf.Part):
    """Each source is a sum of pseudo-Voigt lines, from one pool that all sources share.

    Attributes:
        positions: Where the lines roughly are, in the axis's unit. By default they are found.
        widths: Their rough full widths at half maximum: one for all, or one for each position.
        count: How many lines to find. By default, all that stand out of the noise.
        shape: Of the heights' Gamma prior. The less it is, the fewer sources share a line.
    """

    positions: tuple[float, ...] | None = attrs.field(default=None, converter=_as_numbers)
    widths: tuple[float, ...] | None = attrs.field(default=None, converter=_as_numbers)
    count: int | None = None
    shape: float = 0.1
    _pool: Pool | None = attrs.field(default=None, init=False, repr=False, eq=False)

    def __attrs_post_init__(self) -> None:
        positions, widths, count = self.positions or (), self.widths, self.count
        if count is not None and (not isinstance(count, numbers.Integral) or count < 1):
            raise gf.InputError(f"count must be a whole number of at least 1, not {count!r}.")
        if positions and count:
            raise gf.InputError("Give the lines' positions or their count, not both.")
        if len(set(positions)) < len(positions):
            raise gf.InputError("Give each position once; several sources can share its line.")
        if widths and (not positions or len(widths) not in (1, len(positions)) or min(widths) <= 0):
            raise gf.InputError(
                "widths go with positions: one positive number for all, or one for each."
            )
        if not (isinstance(self.shape, int | float) and 0.02 <= self.shape <= 1.0):
            raise gf.InputError(f"shape must be a number from 0.02 to 1, not {self.shape!r}.")

    @property
    def pool(self) -> Pool:
        if self._pool is None:
            raise gf.InputError("The lines have not been found yet; call `prepare` first.")
        return self._pool

    def prepare(self, data: gf.Spectra, n_sources: int) -> "Lines":
        # On one thread, rounding cannot make the pool depend on the number of cores.
        with threadpool_limits(1):
            empty = finding.leading_curves(data, n_sources)
            pool = self._given(empty) if self.positions else self._found(empty)
        if (count := pool.fitted.shape[1]) < n_sources:
            raise gf.InputError(
                f"{n_sources} sources need at least as many lines, but there are {count}. Ask for "
                f"fewer sources, or give more lines, as in lines:positions=[520,785,1004]."
            )
        prepared = attrs.evolve(self)
        object.__setattr__(prepared, "_pool", pool)  # a field that users could set is an option
        return prepared

    def _found(self, empty: Fit) -> Pool:
        if self.count and 3 * self.count > empty.axis.size:
            raise gf.InputError(
                f"{empty.axis.size} bands cannot fix the shapes of {self.count} lines."
            )
        fit = finding.find_lines(empty, self.count)
        if not fit.count:
            raise gf.InputError(
                "No line stands out of the noise. Lines point upwards, so turn a transmittance "
                "into an absorbance; or say where they are, as in lines:positions=[520,785,1004]."
            )
        return Pool(fit.shapes, fit.shapes, bool(len(fit.baseline)))

    def _given(self, empty: Fit) -> Pool:
        positions, low, high = np.array(self.positions), empty.axis.min(), empty.axis.max()
        if outside := [own for own in positions if not low <= own <= high]:
            raise gf.InputError(
                f"The position {outside[0]:g} is off the axis, which runs from {low:g} to {high:g}."
            )
        widths = np.broadcast_to(self.widths, positions.shape) if self.widths else None
        fit = finding.fit_given(empty, positions, widths)
        centred = np.array([positions, fit.shapes[1] if widths is None else np.log(widths)])
        return Pool(centred, fit.shapes, bool(len(fit.baseline)))

    def variables(self, data: gf.Spectra, n_sources: int) -> dict[str, gf.Variable]:
        position, log_width = self.pool.centred[:2]
        places = priors.Positions(position, priors.POSITION_SD * np.exp(log_width))
        heights = gf.Gamma(self.shape, gf.Gamma(1.0, priors.RATE_OF_RATE))
        return {
            "line_position": gf.Variable(("line",), places, sizes={"line": position.size}),
            "line_width": gf.Variable(("line",), priors.Widths(log_width)),
            "line_share": gf.Variable(("line",), gf.Beta(1.0, 1.0)),
            "line_height": gf.Variable(("source", "line"), heights, unit=1),
            "line_profiles": gf.Variable(("line", "band"), compute=_profiles, recorded=False),
            "lines": gf.Variable(("source", "band"), compute=_sources, effect="supplies sources"),
        }

    def start(self, rng: np.random.Generator, rough: Mapping[str, Any]) -> dict[str, np.ndarray]:
        from scipy.optimize import nnls  # slow to import, and every command loads the plugins

        axis, shapes = rough["axis"], self.pool.fitted.copy()
        # A little apart, so that chains which agree have had to come together.
        shapes += 0.02 * rng.standard_normal(shapes.shape) * (np.exp(shapes[1]) ** [[1], [0], [0]])
        shapes[2] = np.clip(shapes[2], 0.02, 0.98)
        baseline = baseline_basis(axis.size)[: None if self.pool.has_baseline else 0]
        # Twice, with either sign, so that the baseline alone may be negative.
        design = np.vstack([profiles(axis, shapes), baseline, -baseline]).T
        fits = [nnls(design, own, maxiter=50 * design.shape[1])[0] for own in rough["sources"]]
        heights = np.array(fits)[:, : shapes.shape[1]]
        return {
            "line_position": shapes[0],
            "line_width": np.exp(shapes[1]),
            "line_share": shapes[2],
            "line_height": np.maximum(heights, 1e-6 * heights.max() + 1e-100),
        }

    def samplers(self, blocks: Any) -> dict[str, gf.ConditionalSampler]:
        if not blocks.is_gaussian:
            return {}
        steps: dict[str, gf.ConditionalSampler] = {
            "line_heights": HeightSampler(float(self.shape), blocks),
            "line_shapes": HamiltonianSampler(float(self.shape), blocks),
        }
        if blocks["abundance"].prior.support != "derived":
            steps["line_ridge"] = RidgeSampler(float(self.shape), blocks)
        return steps

    def summary(self, result: gf.Result) -> Iterator[str]:
        count = self.pool.fitted.shape[1]
        yield f"The sources are made of {count} lines. The intervals assume that none is missing."
        if not (self.positions or self.count) and count > 0.9 * finding.MOST_LINES:
            yield f"The search stops at {finding.MOST_LINES} lines; lines:count= asks for more."
        yield from describe_lines(result)

    def cautions(self, result: gf.Result) -> Iterator[str]:
        if self.pool.has_baseline and not result.background.any():
            yield "The data seem to have a baseline, which distorts the lines. Add --background."


def _profiles(
    axis: np.ndarray, line_position: np.ndarray, line_width: np.ndarray, line_share: np.ndarray
) -> np.ndarray:
    return profiles(axis, as_shapes(line_position, line_width, line_share))


def _sources(line_height: np.ndarray, line_profiles: np.ndarray) -> np.ndarray:
    return line_height @ line_profiles
