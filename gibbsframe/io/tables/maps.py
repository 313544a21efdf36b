"""Maps as LabSpec lays them out: two stage positions before each spectrum, under two blanks."""

import numpy as np

from gibbsframe.core.errors import InputError
from gibbsframe.data.headings import is_in_order
from gibbsframe.data.spectra import Spectra
from gibbsframe.io.parsing.pixels import at_positions
from gibbsframe.io.tables.grid import Grid


def is_map(grid: Grid) -> bool:
    numbers = grid.numbers
    if min(numbers.shape) < 3 or grid.text(0, 0) or grid.text(0, 1):
        return False
    is_full = np.isfinite(numbers[1:, :2]).all() and np.isfinite(numbers[0, 2:]).all()
    return bool(is_full and is_in_order(numbers[0, 2:]))


def from_map(grid: Grid) -> Spectra:
    grid.check_numbers()
    numbers = grid.numbers
    if len(numbers) < 2 or np.isnan(numbers[1:, :2]).any() or np.isnan(numbers[0, 2]):
        raise InputError("A map needs one x and one y in each row. Export it again.")
    return at_positions(numbers[1:, 2:], numbers[0, 2:], numbers[1:, 1], numbers[1:, 0], "")
