"""The data as the samplers see them: in units of their root mean square, with gaps indexed."""

import hashlib
from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np

from gibbsframe.core.errors import InputError
from gibbsframe.kernels import products
from gibbsframe.kernels.compilation import readonly

# Least noise variance, in units of the data's mean square: it gives noise-free data a posterior,
# and stays above the rounding error of residuals that are computed from sums.
NOISE_FLOOR = 1e-10

# Arrays beyond this many bytes are used where they lie if that saves memory.
_LARGE = 2**25


def row_chunks(values: np.ndarray) -> Iterator[slice]:
    """Slices of rows that are small enough to copy."""
    step = max(2**19 // values.shape[1], 1)
    return (slice(first, first + step) for first in range(0, len(values), step))


@attrs.frozen(eq=False)
class Observations:
    """`values / divisor` is the data divided by `unit`, with zeros where values are missing.

    `filled` holds values to use in their place, if there are any.
    """

    values: np.ndarray
    divisor: float
    unit: float
    missing_rows: np.ndarray
    missing_bands: np.ndarray
    row_squares: np.ndarray
    band_squares: np.ndarray
    filled: np.ndarray | None = None

    @classmethod
    def of(cls, values: np.ndarray, unit: float | None = None) -> "Observations":
        """Index finite or NaN values. The unit defaults to their root mean square."""
        gaps = [
            np.argwhere(np.isnan(values[rows])) + np.array([rows.start, 0])
            for rows in row_chunks(values)
        ]
        missing_rows, missing_bands = np.concatenate(gaps).T.copy()
        unit = unit or _root_mean_square(values, values.size - missing_rows.size)
        lies_ready = values.flags.c_contiguous and not missing_rows.size and values.nbytes > _LARGE
        if lies_ready and (values.dtype == np.float32 or isinstance(values, np.memmap)):
            stored, divisor = readonly(values, values.dtype), unit
        else:
            # Rounding to float32, far below any noise, makes draws the same in every unit.
            stored, divisor = np.empty(values.shape, np.float32), 1.0
            for rows in row_chunks(values):
                stored[rows] = np.nan_to_num(values[rows].astype(float) / unit)
            stored.setflags(write=False)
        row_squares, band_squares = np.empty(len(values)), np.zeros(values.shape[1])
        for rows in row_chunks(values):
            squares = (stored[rows].astype(float) / divisor) ** 2
            row_squares[rows] = squares.sum(axis=1)
            band_squares += squares.sum(axis=0)
        return cls(stored, divisor, unit, missing_rows, missing_bands, row_squares, band_squares)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.values.shape

    def rows(self, which: slice | np.ndarray) -> np.ndarray:
        """Some mixtures, in float64."""
        return self.values[which].astype(float) / self.divisor

    def row(self, number: int) -> np.ndarray:
        """One mixture, with its gaps filled."""
        values = np.divide(self.values[number], self.divisor, dtype=float)
        if self.filled is not None:
            own = slice(*np.searchsorted(self.missing_rows, (number, number + 1)))
            values[self.missing_bands[own]] = self.filled[own]
        return values

    def dense(self) -> np.ndarray:
        """Every mixture, with its gaps filled."""
        values = self.rows(slice(None))
        if self.filled is not None:
            values[self.missing_rows, self.missing_bands] = self.filled
        return values

    def filled_with(self, values: np.ndarray | None) -> "Observations":
        return attrs.evolve(self, filled=values)

    def less(self, term: np.ndarray) -> "Observations":
        """A copy in float64 with a term taken off, and no gaps."""
        values, none = self.dense(), self.missing_rows[:0]
        values -= term
        squares = (np.einsum(f"ij,ij->{kept}", values, values) for kept in "ij")
        return Observations(readonly(values), 1.0, self.unit, none, none, *squares)

    def squares(self, dimension: str, weights: np.ndarray | None = None) -> np.ndarray:
        """The sum of squares of each "mixture" or "band", with weights along the other one."""
        if dimension == "mixture":
            found, kept, summed = self.row_squares, self.missing_rows, self.missing_bands
        else:
            found, kept, summed = self.band_squares, self.missing_bands, self.missing_rows
        if weights is not None and dimension == "mixture":
            found = np.concatenate([self.rows(r) ** 2 @ weights for r in row_chunks(self.values)])
        elif weights is not None:
            found = np.sum([weights[r] @ self.rows(r) ** 2 for r in row_chunks(self.values)], 0)
        if self.filled is None:
            return found
        filled = self.filled**2 if weights is None else self.filled**2 * weights[summed]
        return found + np.bincount(kept, filled, found.size)

    def with_gaps(self, which: np.ndarray) -> np.ndarray:
        """The mixtures with the given ascending numbers, with NaN where values are missing."""
        values = self.rows(which)
        inside = np.isin(self.missing_rows, which)
        values[np.searchsorted(which, self.missing_rows[inside]), self.missing_bands[inside]] = (
            np.nan
        )
        return values

    def project_rows(self, x: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """x diag(weights) Yᵀ."""
        result = products.times_transpose(x, weights, self.values, self.divisor)
        return self._with_filled(result, x, weights, self.missing_rows, self.missing_bands)

    def project_bands(self, x: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """x diag(weights) Y."""
        result = products.times(x, weights, self.values, self.divisor)
        return self._with_filled(result, x, weights, self.missing_bands, self.missing_rows)

    def _with_filled(
        self, result: np.ndarray, x: np.ndarray, weights: np.ndarray, kept: Any, summed: Any
    ) -> np.ndarray:
        if self.filled is not None:
            products.add_cells(result, *map(readonly, (x, weights, self.filled)), kept, summed)
        return result

    def at_gaps(self, left: np.ndarray, right: np.ndarray) -> Any:
        """leftᵀ right at the missing values, or None if there are none."""
        if not self.missing_rows.size:
            return None
        return products.at_cells(
            readonly(left), readonly(right), self.missing_rows, self.missing_bands
        )

    def has_blanks(self) -> bool:
        """Whether some mixture's mean is within the noise of zero, like an empty pixel's."""
        ones = readonly(np.ones((1, self.shape[1])))
        return bool(np.any(self.project_rows(ones, ones[0])[0] ** 2 < 25.0 * self.row_squares))

    def digest(self) -> str:
        """A fingerprint of the values."""
        digest = hashlib.sha256(f"{self.shape} {self.unit:.9e}".encode())
        for rows in row_chunks(self.values):
            digest.update(self.values[rows].tobytes())
        digest.update(self.missing_rows.tobytes() + self.missing_bands.tobytes())
        return digest.hexdigest()


def _root_mean_square(values: np.ndarray, count: int) -> float:
    largest = max(float(np.nanmax(np.abs(values[rows]), initial=0)) for rows in row_chunks(values))
    if not largest > 0:
        raise InputError(
            "Every value in the data is zero or missing, so there is nothing to unmix."
        )
    if not 1e-100 < largest < 1e100:
        raise InputError(f"The data reach {largest:g}, whose square cannot be held; rescale them.")
    total = sum(
        np.nansum((values[rows].astype(float) / largest) ** 2) for rows in row_chunks(values)
    )
    return largest * float(np.sqrt(total / count))
