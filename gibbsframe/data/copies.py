"""Finds spectra that are exact copies of earlier ones, and so have no noise of their own."""

import numpy as np

# Spectra with fewer different values than this could be equal by chance.
_LEAST_LEVELS = 12


def find_copies(values: np.ndarray, has_row: np.ndarray, has_band: np.ndarray) -> dict[int, int]:
    """Each copy's row, with that of its original. Only the marked rows and bands count."""
    bands = np.flatnonzero(has_band)
    probes = bands[:: -(-bands.size // _LEAST_LEVELS)]
    rows = np.flatnonzero(has_row)
    sample = np.nan_to_num(np.asarray(values[np.ix_(rows, probes)], dtype=float))
    _, groups, counts = np.unique(sample, axis=0, return_inverse=True, return_counts=True)
    firsts: dict[bytes, int] = {}
    copies = {}
    for row in rows[counts[groups.ravel()] > 1].tolist():
        own = values[row, bands]
        first = firsts.setdefault(own.tobytes(), row)
        if first != row and np.unique(own).size >= _LEAST_LEVELS:
            copies[row] = first
    return copies
