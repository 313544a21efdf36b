"""The spectra of each experiment in the order of their times."""

import attrs
import numpy as np

from gibbsframe.core.errors import InputError
from gibbsframe.data.experiments import rows_by_experiment
from gibbsframe.data.spectra import Spectra


@attrs.frozen(eq=False)
class Series:
    """Experiment e is the rows `order[starts[e]:starts[e + 1]]`, and `times` are in that order.

    If no label gives a time, the rows count as evenly spaced, and `is_timed` is false.
    """

    order: np.ndarray
    starts: np.ndarray
    times: np.ndarray
    is_timed: bool

    @classmethod
    def of(cls, data: Spectra, rows: np.ndarray) -> "Series":
        """Of some `rows` of the data, which are numbered afresh."""
        times, labels = data.times[rows], data.labels[rows]
        is_timed = not np.isnan(times).all()
        if is_timed and np.isnan(times).any():
            raise InputError(
                f"The label {str(labels[np.isnan(times).argmax()])!r} gives no time, though others "
                f"do. Label every spectrum with its time, as in 17 or run2:17."
            )
        times = times if is_timed else rows.astype(float)
        groups = rows_by_experiment(data.experiments[rows]).values()
        orders = [own[np.argsort(times[own], kind="stable")] for own in groups]
        for own in orders:
            is_again = (np.diff(times[own]) == 0.0) & (np.diff(own) != 1)
            if is_again.any():
                raise InputError(
                    f"The time {str(labels[own[is_again.argmax()]])!r} comes again further on. If "
                    f"these are several experiments, label them as in run1:17 and run2:17; if they "
                    f"are replicates, list them together."
                )
        spaced = np.concatenate([_without_ties(times[own]) for own in orders])
        return cls(np.concatenate(orders), np.cumsum([0, *map(len, orders)]), spaced, is_timed)

    @property
    def experiments(self) -> list[slice]:
        """Where each lies in the `order`."""
        return list(map(slice, self.starts[:-1].tolist(), self.starts[1:].tolist()))


def _without_ties(times: np.ndarray) -> np.ndarray:
    """Replicates are spread over a tenth of the shortest interval."""
    distinct, firsts, counts = np.unique(times, return_index=True, return_counts=True)
    shortest = np.diff(distinct).min() if distinct.size > 1 else 1.0
    turns = np.arange(times.size) - np.repeat(firsts, counts)
    return times - times[0] + 0.1 * shortest * turns / np.repeat(counts, counts)
