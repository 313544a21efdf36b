"""Refuses a likelihood that does not suit the model or the data, and hands it the data."""

import math
from typing import Any

import numpy as np

from gibbsframe.core.errors import InputError
from gibbsframe.core.registry import name_of
from gibbsframe.data.case import Case
from gibbsframe.data.uncertainties import name_of_cell
from gibbsframe.model.cells import Measured
from gibbsframe.model.declarations import Declarations
from gibbsframe.model.likelihood import Likelihood, parameters_of
from gibbsframe.model.noise import Noise
from gibbsframe.model.part import Part
from gibbsframe.samplers.variable import MULTIPLIES_NOISE

_ARRAYS = 16
_LEAST_ROOM = 50.0  # megabytes. A smaller budget is meant for the draws alone.


def is_gaussian(noise: Part) -> bool:
    """Whether it is, with variances that factor by mixture and band, as a plain part's are."""
    return not isinstance(noise, Likelihood) or type(noise).log_density is Noise.log_density


def measured_for(noise: Any, declared: Declarations, case: Case, unit: float) -> Measured | None:
    """None for Gaussian noise, which sees the data through their products."""
    name, weighing = repr(name_of(noise)), declared.with_effect(MULTIPLIES_NOISE)
    taken = () if is_gaussian(noise) else parameters_of(noise)
    if case.uncertainties is not None and "uncertainties" not in taken:
        raise InputError(
            f"The likelihood {name} has no use for --uncertainties. Leave out one of the two."
        )
    if is_gaussian(noise):
        if "noise_variance" not in weighing:
            raise InputError(
                f"The noise model {name} must declare `noise_variance` with "
                f"effect={MULTIPLIES_NOISE!r}, or be a gibbsframe.Likelihood. To reshape a "
                f"built-in one, give it in `parts`."
            )
        return None
    if weighing:
        raise InputError(
            f"The variable {weighing[0]!r} multiplies the variance of Gaussian noise, but the "
            f"likelihood {name} has a density of its own. Derive that from gibbsframe.Likelihood, "
            f"and give it every variable of the noise, with no `effect`."
        )
    if "uncertainties" in taken and case.uncertainties is None:
        raise InputError(
            f"The likelihood {name} needs the sd of each value of these spectra. Give them with "
            f"--uncertainties (uncertainties=)."
        )
    known = [*(k for k, own in declared.owners.items() if own is noise), "uncertainties", "axis"]
    if stray := [own for own in taken if own not in known]:
        raise InputError(
            f"The log_density of the likelihood {name} takes {stray[0]!r}, but after the data and "
            f"the signal it can take only {', '.join(known)}. Declare it in `variables`."
        )
    _check_support(noise, case)
    return Measured.of(case.spectra.values, unit, case.uncertainties)


def check_memory(case: Case, megabytes: float) -> None:
    """A chain that works cell by cell holds several arrays as large as the data."""
    (count, bands), room = case.spectra.values.shape, max(megabytes, _LEAST_ROOM)
    if (each := 8e-6 * _ARRAYS * bands) * count > room:
        needed = math.ceil(each * count)
        raise InputError(
            f"This model works on every cell, and a chain needs {needed} MB for {count} spectra of "
            f"{bands} channels. Give --memory {needed} (memory=), or fit at most "
            f"{int(room / each)} of the spectra and `apply` the result to the rest."
        )


def _check_support(noise: Likelihood, case: Case) -> None:
    values = case.spectra.values
    if noise.support == "counts":
        is_wrong, wanted = (values < 0) | (values % 1.0 > 0), "counts, whole and not negative"
    else:
        is_wrong, wanted = (values <= 0) & (noise.support == "positive"), "values above zero"
    if is_wrong.any():
        row, band = np.argwhere(is_wrong)[0]
        cell = name_of_cell(case.spectra, row, band)
        raise InputError(
            f"--noise {name_of(noise)} needs {wanted}, but {cell} is {values[row, band]:.10g} "
            f"({is_wrong.sum()} such in all). Give the values as they were measured, with nothing "
            f"subtracted or scaled, or else take --noise signal."
        )
