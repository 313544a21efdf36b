"""The number, such as -999, that a file holds where it has no value."""

import attrs
import numpy as np

from gibbsframe.data.spectra import Spectra


def without_code(spectra: Spectra, code: float | None) -> Spectra:
    """With NaN in its place. A file may have rounded it to single precision."""
    if code is None:
        return spectra
    with np.errstate(over="ignore"):
        rounded = np.float32(code)
    is_code = spectra.values == np.float64(code)
    if np.isfinite(rounded) and rounded != 0:
        is_code |= spectra.values == rounded
    if not is_code.any():
        return spectra
    return attrs.evolve(spectra, values=np.where(is_code, np.nan, spectra.values))
