"""Tells the bands and the spectra of a table from whatever stands beside them.

Headings and units decide first. Where they are silent, a line must look like its neighbours.
"""

import re

import numpy as np

from gibbsframe.data.headings import LONG, is_in_order, names_axis, plain_text, role
from gibbsframe.data.units import value_unit_in
from gibbsframe.io.tables.choice import Lines
from gibbsframe.io.tables.edges import is_counter
from gibbsframe.io.tables.grid import Grid

_RESULT = re.compile(r"absorbance|transmittance|reflectance|irradiance|Kubelka")
_MOST_STRAYS = 4
# Numbers such as "(1.5)", "<0.1", "O.5" or "#REF!".
_DAMAGED = re.compile(r"[-+(#<>~]? ?\d|#|O[.,]\d")


def text_columns(grid: Grid) -> list[int]:
    """The columns, after the first, that hold words under their heading and no numbers."""
    is_text = grid.is_word[1:].any(axis=0) & np.isnan(grid.numbers[1:]).all(axis=0)

    def is_damaged(column: int) -> bool:
        rows = np.flatnonzero(grid.is_word[1:, column])[:2] + 1
        return any(_DAMAGED.match(grid.text(row, column)) for row in rows)

    return [n for n in np.flatnonzero(is_text).tolist() if n and not is_damaged(n)]


def not_measured(lines: Lines) -> np.ndarray:
    """Which lines are headed as conditions, statistics, or the readings behind a result."""
    roles = np.array([role(text) or "" for text in lines.headings])
    units = np.array([value_unit_in(lines.grid.with_unit(text)) for text in lines.headings])
    is_result = np.array(
        [
            bool(_RESULT.match(unit) or re.search("processed|corrected", plain_text(text)))
            for text, unit in zip(lines.headings, units, strict=True)
        ]
    )
    is_result &= ~np.isin(roles, ("dark", "reference"))
    is_stray = np.isin(roles, ("condition", "spread"))
    has_dark, has_reference = "dark" in roles, "reference" in roles
    if is_result.any() and (has_dark or (has_reference and "raw" in roles)):
        is_stray |= ~is_result
    elif has_dark and (has_reference or _is_flat(lines, roles)):
        is_stray |= np.isin(roles, ("dark", "reference"))
    if is_result.any():
        is_stray |= (units == "counts") & ~is_result
    if np.count_nonzero(~is_stray & (roles != "summary")) > 1:
        is_stray |= roles == "summary"
    return is_stray & ~is_stray.all()


def _is_flat(lines: Lines, roles: np.ndarray) -> bool:
    """Whether "dark" varies as little as a dark reading, and so is not the name of a sample."""
    spans = np.ptp(np.nan_to_num(lines.grid.numbers), axis=1)
    return bool(spans[roles == "dark"].max() < spans.max() / 4)


def other_axes(lines: Lines, axis: np.ndarray, is_stray: np.ndarray) -> np.ndarray:
    """Which lines are an axis too."""
    values = lines.grid.numbers
    is_axis = np.array(list(map(_is_named_axis, lines.headings, values)))
    if len(values) % 2 and all(_could_replace(line, axis) for line in values[1::2]):  # x, y, x, y
        is_axis[1::2] = True
    is_odd = np.zeros(len(values), bool)
    rest = np.flatnonzero(~is_axis & ~is_stray)
    for index in dict.fromkeys([*rest[:2], *rest[-1:]]):
        others = values[[i for i in rest[: LONG + 3] if i != index and not is_axis[i]]]
        # A numbered heading, such as "s1" or a time, is that of a spectrum.
        if re.search(r"\d", lines.headings[index]) or not _is_ruler(values[index], axis):
            continue
        if not all(_is_ruler(other, axis) for other in others):
            dwarfs = np.abs(values[index]).max() > 3 * np.median(
                np.nanmax(np.abs(others), axis=1, initial=0)
            )
            is_axis[index] = dwarfs or is_counter(values[index])
            is_odd[index] = index == rest[0] and not is_axis[index]
    lines.doubt(is_odd, "a second axis rather than a spectrum")
    is_axis &= ~lines.named(lines.keep)
    return is_axis & ~(is_axis | is_stray).all()


def _is_named_axis(heading: str, line: np.ndarray) -> bool:
    if role(heading) == "counter" and is_counter(line - line[0]):
        return True
    numbers = line[np.isfinite(line)]
    return names_axis(heading) and len(numbers) > 1 and is_in_order(numbers)


def _could_replace(line: np.ndarray, axis: np.ndarray) -> bool:
    """Whether a line is nearly the axis, or is a ruler over a part of the same range."""
    if not is_in_order(line):
        return False
    distance = np.abs(line - axis).max() / np.ptp(axis)
    return bool(distance < 0.05 or (distance < 0.5 and _is_ruler(line, axis)))


def _is_ruler(line: np.ndarray, axis: np.ndarray) -> bool:
    """Whether a line is straight against the count of bands, the axis, or the axis's reciprocal."""
    if len(line) < LONG or not is_in_order(line) or not np.ptp(axis) or np.isinf(line).any():
        return False
    # Wavelengths bend a little against the pixels of a detector.
    tolerance = 0.05 if is_counter(axis) and line.min() >= 100 else 0.003
    bases = [np.arange(len(axis)), axis, *([1 / axis] if axis.all() else [])]
    return any(np.corrcoef(line, base)[0, 1] ** 2 > 1 - tolerance**2 for base in bases)


def unlike_bands(values: np.ndarray) -> np.ndarray:
    """Which columns at either end lie further from the bands than those do from each other."""
    is_odd = np.zeros(values.shape[1], bool)
    most = min(_MOST_STRAYS, (values.shape[1] - LONG) // 2)
    sample = values[np.isfinite(values).all(axis=1)][:200]
    if most < 1 or len(sample) < 3:
        return is_odd
    span = np.ptp(sample[:, most:-most])
    for end in (np.arange(most + 1), -1 - np.arange(most + 1)):
        jumps = np.quantile(np.abs(np.diff(sample[:, end], axis=1)), 0.2, axis=0)
        if span and len(cliffs := np.flatnonzero(jumps > 2 * span)):
            is_odd[end[: cliffs[-1] + 1]] = True
    return is_odd
