"""A first look at spectra, as text and as one HTML page."""

import functools
import os
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np
from matplotlib.figure import Figure

from gibbsframe.analysis.choosing.choices import given_topics
from gibbsframe.analysis.looking import Inspection, inspect_spectra
from gibbsframe.analysis.unmixing import apply_settings
from gibbsframe.core.files import replacing
from gibbsframe.data.spectra import as_spectra
from gibbsframe.model.model import Model
from gibbsframe.report import plates
from gibbsframe.report.figures import first_look
from gibbsframe.report.page import drawn, embedded, render
from gibbsframe.running.run import Run


@attrs.frozen(eq=False, repr=False, slots=False)
class Look:
    """A notebook shows it as a page, and `print` gives its text, which ends with the next step."""

    _seen: Inspection
    _next_step: str
    _jobs: int | None

    @property
    def n_sources(self) -> int:
        """The likeliest number of sources."""
        return self._seen.n_sources

    @property
    def lack_of_fit(self) -> dict[int, float]:
        """In percent, for each number of sources that was tried."""
        return {count: result.fit.lack_of_fit for count, result in self._seen.fits.items()}

    @property
    def singular_values(self) -> np.ndarray:
        """The leading ones, in units of the largest that noise alone would give."""
        return self._seen.strengths

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the page as one HTML file that works offline."""
        page = self._page(is_whole=True)
        with replacing(path) as scratch:
            scratch.write_text(page, encoding="utf-8", errors="replace")

    def __str__(self) -> str:
        return "\n".join([*self._lines(), self._next_step])

    __repr__ = __str__

    def _lines(self) -> list[str]:
        choices = (f"  {sentence}" for sentence in self._seen.choices())
        return [*self._seen.sentences(), "With that number, auto would choose:", *choices, "Next:"]

    def _repr_html_(self) -> str:
        return self._page(is_whole=False)

    def _page(self, is_whole: bool) -> str:
        values = {"seen": self._seen, "next_step": self._next_step, "pictures": self._pictures}
        return render("look.html", **values, is_whole=is_whole)

    @functools.cached_property
    def _pictures(self) -> dict[str, str]:
        def picture(draw: Callable[[Inspection, Figure], None], height: float) -> str:
            draw(self._seen, figure := plates.blank_plate(height))
            return embedded(figure, dpi=150)

        heights = {first_look.fits: 7.0, first_look.spectra: 3.2, first_look.strengths: 2.6}
        if count := len(self._seen.evolutions):
            heights[first_look.evolutions] = 3.0 * -(-count // 3)
        pictures = {
            draw.__name__: functools.partial(picture, draw, own) for draw, own in heights.items()
        }
        return drawn(pictures, self._jobs)


def look(data: Any, *, model: Model | None = None, run: Run | None = None, **settings: Any) -> Look:
    """Look at spectra before any choice: their rank, their faults, and fits side by side.

    `data` and the settings, such as `range=(400, 1800)`, are as for `unmix`. The seed is 0 unless
    one is given.
    """
    is_plain = model is None and not settings.keys() - attrs.fields_dict(Run).keys()
    model, run = apply_settings(model, run, settings)
    run = attrs.evolve(run, seed=run.seed or 0)
    seen = inspect_spectra(as_spectra(data), model, run, given_topics(model, settings))
    remark = "" if is_plain else "  # and the settings that you gave here"
    return Look(seen, f"gf.unmix(data, {seen.n_sources}, quick=True){remark}", run.jobs)
