"""Each source is an outer product of two profiles, as in a fluorescence landscape (PARAFAC)."""

import functools
import itertools
import re
from collections.abc import Iterator, Mapping
from typing import Any

import attrs
import numpy as np

import gibbsframe as gf

_ROUNDS = 150  # of the least squares that make a start
_PASSES = 3  # over the sources, for each profile in a sweep
# Two sources whose profiles are this alike along a side can be mixed along the others.
_ALIKE = 0.995
_COLUMN_SHAPE, _TINY = 1.0, 1e-300
_RATE_PRIOR: Any = gf.Gamma(2.0, 0.01)


def _as_shape(given: Any) -> tuple[int, int]:
    sides = re.split("[x×]", given) if isinstance(given, str) else np.ravel(given).tolist()
    if len(sides) != 2 or not all(str(side).isdigit() and int(side) > 1 for side in sides):
        raise gf.InputError(
            f"shape must be the rows and columns of a landscape, as 65x24, not {given!r}"
        )
    return int(sides[0]), int(sides[1])


@gf.register("part", "trilinear")
@attrs.frozen
class Trilinear(gf.Part):
    """Each source is a profile along the rows of a landscape times one along its columns.

    The data are a cube of landscapes of this `shape`, or a table with each landscape's rows end to
    end. Missing cells are NaN.
    """

    shape: tuple[int, int] = attrs.field(converter=_as_shape)

    def arrange(self, data: gf.Spectra) -> gf.Spectra:
        """The axis becomes each cell's number, which stays with it if others are left out."""
        size, values = self.shape[0] * self.shape[1], data.values
        if data.image_shape and (data.image_shape[1], data.axis.size) == self.shape:
            return gf.Spectra(
                values.reshape(-1, size), axis_name="cell", value_unit=data.value_unit
            )
        if data.axis.size != size:
            found = (*(data.image_shape or data.labels.shape), data.axis.size)
            raise gf.InputError(
                f"the data have the shape {found}, but landscapes of {self.shape} need "
                f"(N, {self.shape[0]}, {self.shape[1]}) or (N, {size}). Keep missing cells, as NaN"
            )
        kept: Any = {
            name: getattr(data, name) for name in ("image_shape", "label_name", "value_unit")
        }
        return gf.Spectra(values, labels=data.labels, axis_name="cell", **kept)

    def variables(self, data: gf.Spectra, n_sources: int) -> dict[str, gf.Variable]:
        rows, columns = ("source", "row"), ("source", "column")
        own = functools.partial(gf.Variable, sizes={"row": self.shape[0], "column": self.shape[1]})
        return {
            "row_weights": own(rows, gf.Gamma(rate=_RATE_PRIOR), unit=1, nuisance=True),
            "column_weights": own(columns, gf.FixedMeanGamma(1.0, _COLUMN_SHAPE), nuisance=True),
            "row_profiles": own(rows, compute=_row_profiles, unit=1),
            "column_profiles": own(columns, compute=_column_profiles),
            "landscapes": gf.Variable(
                ("source", "band"), compute=_landscapes, effect="supplies sources"
            ),
        }

    def allowed_mixing(self, n_sources: int) -> bool:
        """A mixture of two outer products is none."""
        return False

    def start(self, rng: np.random.Generator, rough: Mapping[str, Any]) -> dict[str, np.ndarray]:
        """By least squares on the rough fit, whose sources may be any mixtures of the true."""
        size, cells = len(rough["sources"]), rough["axis"].astype(int)
        targets = np.linalg.qr(rough["abundances"])[1] @ rough["sources"]
        grid = np.zeros((size, *self.shape))
        grid.reshape(size, -1)[:, cells] = np.maximum(rough["sources"], 0.0)
        rows, columns = (
            grid.mean(axis=side) * rng.uniform(0.5, 1.5, (size, 1)) + 1e-6 for side in (2, 1)
        )
        for _ in range(_ROUNDS):
            amounts = targets @ np.linalg.pinv(_landscapes(rows, columns, cells))
            amounts /= np.linalg.norm(amounts, axis=0) + 1e-100
            fit = _Fit.of((amounts.T @ amounts, amounts.T @ targets, 1.0), cells, self.shape)
            rows = fit.redrawn(rows, columns, _least_squares)
            columns = fit.turned().redrawn(columns, rows, _least_squares)
        amounts = (
            rough["abundances"]
            @ rough["sources"]
            @ np.linalg.pinv(_landscapes(rows, columns, cells))
        )
        rows *= (np.abs(amounts).mean(axis=0) / rough["abundances"].mean(axis=0))[:, None] + 1e-9
        return {
            "row_weights": _row_profiles(rows, columns),
            "column_weights": _column_profiles(columns),
        }

    def samplers(self, blocks: Any) -> dict[str, gf.ConditionalSampler]:
        if not blocks.is_gaussian or blocks.has_known_sources:
            generic = gf.registered("sampler")[
                "group-slice" if blocks.is_gaussian else "column-metropolis"
            ]
            return {"row_weights": generic(), "column_weights": generic(), "balance": Balance()}
        both = ProfileSampler(blocks["row_weights"], blocks["column_weights"])
        return {"profiles": both, "balance": Balance()}

    def cautions(self, result: gf.Result) -> Iterator[str]:
        amounts = result.abundances[~np.isnan(result.abundances[:, 0])]
        sides = {"amounts": amounts.T}
        sides |= {f"{side} profiles": result.mean(f"{side}_profiles") for side in ("row", "column")}
        for (side, values), (m, k) in itertools.product(
            sides.items(), itertools.combinations(range(len(result.names)), 2)
        ):
            if values[m] @ values[k] > _ALIKE * np.prod(np.linalg.norm(values[[m, k]], axis=1)):
                yield (
                    f"{result.names[m]!r} and {result.names[k]!r} have {side} in proportion, so "
                    f"the trilinear model cannot tell them apart. Try fewer sources."
                )
                return


def _landscapes(
    row_weights: np.ndarray, column_weights: np.ndarray, axis: np.ndarray
) -> np.ndarray:
    whole = row_weights[:, :, None] * column_weights[:, None]
    return whole.reshape(len(whole), -1).take(axis.astype(int), axis=1)


def _row_profiles(row_weights: np.ndarray, column_weights: np.ndarray) -> np.ndarray:
    return row_weights * column_weights.mean(axis=1, keepdims=True)


def _column_profiles(column_weights: np.ndarray) -> np.ndarray:
    """With the mean 1, so that the row profiles carry the intensity."""
    return column_weights / column_weights.mean(axis=1, keepdims=True)


def _least_squares(m: int, mean: np.ndarray, precision: np.ndarray) -> np.ndarray:
    return np.maximum(mean, 1e-6 * np.abs(mean).max() + 1e-30)


@attrs.frozen
class _Fit:
    """A Gaussian on the sources, laid out as landscapes. A missing cell has the weight 0."""

    gram: np.ndarray
    pulls: np.ndarray
    weights: np.ndarray

    @classmethod
    def of(cls, gaussian: Any, cells: np.ndarray, shape: tuple[int, int]) -> "_Fit":
        gram, projection, given = gaussian
        pulls, weights = np.zeros((len(gram), *shape)), np.zeros(shape)
        pulls.reshape(len(gram), -1)[:, cells], weights.flat[cells] = projection * given, given
        return cls(gram, pulls, weights)

    def turned(self) -> "_Fit":
        return _Fit(self.gram, self.pulls.swapaxes(1, 2), self.weights.T)

    def redrawn(self, own: np.ndarray, other: np.ndarray, draw: Any, passes: int = 1) -> np.ndarray:
        """Each source's profile in turn, by `draw(m, mean, precision)`, given the `other` ones."""
        grams = self.gram[..., None] * ((other[:, None] * other) @ self.weights.T)
        pulls, own = np.einsum("mrc,mc->mr", self.pulls, other), own.copy()
        for m in [*range(len(own))] * passes:
            own[m], precision = 0.0, grams[m, m] + 1e-100
            own[m] = draw(m, (pulls[m] - np.sum(grams[m] * own, axis=0)) / precision, precision)
        return own


@attrs.frozen
class ProfileSampler(gf.ConditionalSampler):
    """Exact draws of each profile, given the others."""

    rows: gf.Block = attrs.field(repr=False)
    columns: gf.Block = attrs.field(repr=False)

    writes = ("row_weights", "column_weights")

    def update(self, state: gf.State, rng: np.random.Generator) -> None:
        rows, columns = self.rows.values(state), self.columns.values(state)
        gram, projection, weights = state["source_likelihood"]
        if "additions" in state:
            projection = projection - gram @ state["additions"]
        shape = rows.shape[1], columns.shape[1]
        fit = _Fit.of((gram, projection, weights), state["axis"].astype(int), shape)
        rows = fit.redrawn(rows, columns, self._draw(self.rows, state, rng), _PASSES)
        columns = fit.turned().redrawn(columns, rows, self._draw(self.columns, state, rng), _PASSES)
        state["row_weights"], state["column_weights"] = rows, columns

    def _draw(self, block: gf.Block, state: gf.State, rng: np.random.Generator) -> Any:
        arguments = block.arguments(state)

        def draw(m: int, mean: np.ndarray, precision: np.ndarray) -> np.ndarray:
            own = {key: x[m] if np.ndim(x) else x for key, x in arguments.items()}
            return block.prior.draw_conditional(rng, mean, precision, **own)

        return draw


@attrs.frozen
class Balance(gf.ConditionalSampler):
    """Draws the factor that a source's two profiles can trade, of which the data say nothing.

    The rate of the row weights' prior goes along, so only its own prior and that of the column
    weights have a say.
    """

    writes = ("row_weights", "column_weights", "row_weights_rate")

    def update(self, state: gf.State, rng: np.random.Generator) -> None:
        columns, rates = state["column_weights"], state["row_weights_rate"]
        shape = _COLUMN_SHAPE * columns.shape[1] + _RATE_PRIOR.shape
        factors = rng.standard_gamma(shape, rates.size)
        factors /= _COLUMN_SHAPE * columns.sum(axis=1) + _RATE_PRIOR.rate * rates
        state["row_weights"] = np.maximum(state["row_weights"] / factors[:, None], _TINY)
        state["column_weights"] = np.maximum(columns * factors[:, None], _TINY)
        state["row_weights_rate"] = rates * factors
