"""Reads known sources: a table laid out like `sources.csv`, or measured spectra in any format."""

import warnings
from pathlib import Path

import numpy as np

from gibbsframe.core.errors import InputError
from gibbsframe.data.known import as_numbers
from gibbsframe.data.spectra import Spectra
from gibbsframe.io.known import KnownTable, read_known
from gibbsframe.io.reading import read

_TABLES = (".csv", ".tsv", ".txt", ".xlsx")


def read_standards(
    path: str,
    *,
    decimal: str | None,
    encoding: str | None,
    absorbance: bool,
    resample: bool,
    missing: float | None = None,
) -> KnownTable | Spectra:
    """The first is taken as it stands, while measured spectra are converted as the data are."""
    complaint, table = None, None
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # only a trial, and either reading below repeats them
            table = read_known(path, decimal=decimal, encoding=encoding)
        is_laid_out = _is_laid_out(table)
        if is_laid_out and absorbance:
            warnings.warn(
                f"--absorbance does not convert {path}, which is laid out as sources.csv. If those "
                f"are not absorbances, put each in a column or a file of its own.",
                stacklevel=2,
            )
        if is_laid_out:
            return read_known(path, decimal=decimal, encoding=encoding)
    except InputError as error:
        complaint = error
    is_text = Path(path).suffix.lower() in _TABLES
    text = {"decimal": decimal, "encoding": encoding} if is_text else {}
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "No value is")  # the code may be for the data alone
            return read(path, absorbance=absorbance, resample=resample, missing=missing, **text)  # type: ignore[arg-type]
    except InputError as error:
        # With names on both sides, only the data can tell which are the bands.
        if table and not absorbance and np.isnan(as_numbers([*table.labels, *table.columns])).all():
            return read_known(path, decimal=decimal, encoding=encoding)
        if complaint and is_text:
            raise complaint from error
        raise


def _is_laid_out(table: KnownTable) -> bool:
    """Bands across the top, and down the side names or the numbers of a few sources."""
    labels, columns = as_numbers(table.labels), as_numbers(table.columns)
    is_numbered = np.all(labels == np.round(labels)) and labels.size <= max(columns.size, 10)
    return bool(np.isfinite(columns).all() and (np.isnan(labels).any() or is_numbered))
