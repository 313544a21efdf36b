"""The summary of a result: the answer, how far to trust it, and what to do next."""

from collections.abc import Callable, Iterator

import attrs
import numpy as np

from gibbsframe.core.wording import plural, shortened
from gibbsframe.data.features import has_order, strongest_peaks
from gibbsframe.results.contents import Contents
from gibbsframe.results.intervals import Interval
from gibbsframe.verdict.trust import Verdict

# Beside the table. With the command's lines on what it read and wrote, that stays within 150.
_MOST_WORDS, _MOST_ACTIONS = 115, 3
# Up to so many spectra get a column each, and so many peaks are named.
_FEW_SPECTRA, _PEAKS = 6, 3


@attrs.frozen
class Summary:
    """`table` has a heading, and then a row for each source."""

    opening: str
    table: list[list[str]]
    verdict: Verdict

    @classmethod
    def of(cls, contents: Contents, quoted: Interval, verdict: Verdict) -> "Summary":
        return cls(_opening(contents), _table(contents, quoted), verdict)

    @property
    def actions(self) -> list[str]:
        """The first few, as far as they fit. The very first always does, if only in part."""
        room = _MOST_WORDS - len(f"{self.opening} {self.verdict.text}".split())
        found: list[str] = []
        for action in self.verdict.actions[:_MOST_ACTIONS]:
            words = action.split()
            if len(words) > room:
                return found or [" ".join(words[:room]) + " …"]
            found.append(action)
            room -= len(words) + 1
        return found

    def worded(self, reword: Callable[[str], str]) -> "Summary":
        actions = tuple(map(reword, self.verdict.actions))
        return attrs.evolve(self, verdict=attrs.evolve(self.verdict, actions=actions))


def _opening(contents: Contents) -> str:
    notes, count = contents.notes, contents.labels.size
    size = len(notes.names)
    spectra = f"{count} {'spectrum' if count == 1 else 'spectra'}"
    text = f"{size} {plural('source', size)} in {spectra} (seed {notes.seed})."
    empty = int(np.isnan(contents.means["abundances"][:, 0]).sum())
    left_out = {"outlier": len(notes.outliers[0]) if notes.outliers else 0, "empty row": empty}
    left_out["channel"] = len(notes.whole_axis) - len(notes.bands)
    counts = ", ".join(f"{n} {plural(what, n)}" for what, n in left_out.items() if n)
    if notes.q:
        text += " Q is {:,.0f}, and {:,.0f} is expected.".format(*notes.q)
    return f"{text} Left out: {counts}." if counts else text


def _table(contents: Contents, quoted: Interval) -> list[list[str]]:
    notes, amounts = contents.notes, contents.means["abundances"]
    peaks = "largest values" if notes.band_names else "strongest peaks"
    heading = ["source", f"{peaks} ({notes.axis_unit})" if notes.axis_unit else peaks]
    word = "fraction" if notes.sum_to_one else "amount"
    reach = np.maximum(quoted.upper - amounts, amounts - quoted.lower)
    if contents.labels.size <= _FEW_SPECTRA:
        heading += shortened(contents.labels.tolist(), 14) if len(amounts) > 1 else [word]
        cells = [list(map(with_error, *own)) for own in zip(amounts.T, reach.T, strict=True)]
    else:
        heading += [word, "typical error"]
        cells = [_span(*own) for own in zip(amounts.T, reach.T, strict=True)]
    rows = zip(shortened(notes.names, 28), _peaks(contents), cells, strict=True)
    return [heading, *([name, at, *own] for name, at, own in rows)]


def _peaks(contents: Contents) -> Iterator[str]:
    sources, axis = contents.peaks, contents.axis
    is_spectrum = not contents.notes.band_names and has_order(contents.means["sources"].sum(axis=0))
    # No more digits than the spacing of the channels can tell.
    step = np.median(np.abs(np.diff(axis))) if axis.size > 1 else 1.0
    digits = max(0, -int(np.floor(np.log10(2.0 * step or 1.0))))
    for own, sd in zip(sources, contents.sds["sources"], strict=True):
        places = strongest_peaks(own, sd, _PEAKS) if is_spectrum else np.argsort(-own)[:_PEAKS]
        if contents.band_names is None:
            yield ", ".join(f"{at:.{digits}f}" for at in axis[places])
        else:
            yield ", ".join(shortened(contents.band_names[places].tolist(), 14))


def _span(amounts: np.ndarray, reach: np.ndarray) -> list[str]:
    error = float(np.nanmean(reach))
    low, high = (_rounded(own(amounts), error) for own in (np.nanmin, np.nanmax))
    return [f"{low} to {high}", f"± {_rounded(error, error)}"]


def with_error(value: float, error: float) -> str:
    if np.isnan(value):
        return "–"
    return f"{_rounded(value, error)} ± {_rounded(error, error)}" if error else f"{value:.4g}"


def _rounded(value: float, error: float) -> str:
    """To the first digit of its error, or the second if that starts with 1 or 2."""
    if not error > 0.0:
        return f"{value:.4g}"
    digits = -int(np.floor(np.log10(error / 3.0)))
    return f"{round(value, digits):.{max(digits, 0)}f}" if abs(digits) < 7 else f"{value:.3g}"
