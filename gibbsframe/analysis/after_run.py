"""What a part can do to the draws once the chains have ended."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from gibbsframe.analysis.result import Result
from gibbsframe.core import registry
from gibbsframe.core.errors import InputError
from gibbsframe.data.purity import overlaps
from gibbsframe.model.declarations import blamed_on
from gibbsframe.model.part import Part
from gibbsframe.results.contents import Contents
from gibbsframe.results.storage.compaction import with_unmixed
from gibbsframe.results.uncertainty.remixing import remix, remix_each_draw
from gibbsframe.results.uncertainty.variation import Draw, add_variation


class AfterRun:
    """`Part.after_run` gets one. A mixing matrix T makes the sources T S and the abundances C T⁻¹.

    The verdict on convergence stays that of the chains, since fresh draws would flatter it.
    """

    def __init__(self, contents: Contents) -> None:
        self._contents = contents

    @property
    def result(self) -> Result:
        """As it stands, with no error bars."""
        return Result(self._contents)

    @property
    def overlaps(self) -> np.ndarray:
        """At (m, k), the share of source k's peaks that source m could hold."""
        return overlaps(self._contents.peaks)

    @property
    def may_mix(self) -> np.ndarray:
        """At (m, k), whether the model and known values let source m take in some of source k."""
        known, means = self._contents.known, self._contents.means["abundances"]
        # That costs source k some of its amount, wherever there is any of m.
        is_present = ~(known["abundances"] & (means == 0.0))
        is_held = (is_present & known["abundances"]).any(axis=0) | known["sources"].any(axis=1)
        allowed = self._contents.allowed_mixing | np.eye(is_held.size, dtype=bool)
        return ~(is_present.T @ known["abundances"]) & ~is_held[:, None] & allowed

    def mix(self, matrices: Any = None) -> None:
        """Mix the answer by a sample of matrices, (count, M, M), that act on the mean sources.

        By default they are drawn from the posterior of the mixing matrix, after all other parts.
        """
        if matrices is None:
            self._contents = self._contents.noting(samples_mixing=True)
        else:
            self._contents = remix(with_unmixed(self._contents), self._checked(matrices))

    def mix_each_draw(self, draw: Callable[[np.random.Generator, np.ndarray], Any]) -> None:
        """`draw(rng, abundances)` gives a matrix for each of some draws, (count, N, M)."""
        self._contents = with_unmixed(self._contents)
        remix_each_draw(self._contents, lambda *given: self._checked(draw(*given)))

    def redraw_sources(self, draw_sources: Draw, draw_variants: Draw) -> None:
        """For sources that the chains held at their mean. Both take `(rng, count)`.

        They give (count, M, L) in the data's unit: draws of the sources, and the sources as they
        are in single mixtures, on which the error bars then rest.
        """
        self._contents = add_variation(self._contents, draw_sources, draw_variants)

    def _checked(self, matrices: Any) -> np.ndarray:
        found, size = np.asarray(matrices, dtype=float), len(self._contents.notes.names)
        if found.shape[1:] != (size, size) or not found.size or not np.isfinite(found).all():
            raise InputError(
                f"Mixing matrices must be finite and (count, {size}, {size}), not {found.shape}."
            )
        return found


def after_run(contents: Contents, parts: Iterable[Part]) -> Contents:
    fit = AfterRun(contents)
    for part in parts:
        with blamed_on(f"The part {registry.name_of(part)!r}"):
            part.after_run(fit)
    return fit._contents
