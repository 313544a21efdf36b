"""Arranges the figures on plates of a page's width, without pyplot."""

import contextlib
import itertools
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gibbsframe.analysis.parameters import Profile, parameters
from gibbsframe.analysis.result import Result
from gibbsframe.core.files import replacing
from gibbsframe.report.figures import chains, estimates, misfit, variables
from gibbsframe.report.figures.drawing import ALARM, new_figure
from gibbsframe.report.figures.grid import ExperimentGrid
from gibbsframe.report.figures.mixtures import shares_axes

_WIDTH = 8.2
_MAPS_IN_A_ROW, _MOST_TRACED = 4, 4
_MOST_STACKED, _MOST_COLUMNS, _TALLEST_STACK = 6, 4, 6.0  # panels, and inches
_STYLE: dict[str, Any] = {
    "font.size": 9,
    "font.sans-serif": ["Helvetica", "Arial", "Liberation Sans", "DejaVu Sans"],
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.linewidth": 0.6,
    "axes.titlepad": 4,
    "axes.formatter.limits": (-4, 5),
    "xtick.labelsize": 8,
    "ytick.labelsize": 8,
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
    # Text stays text: it can be edited, and the browser has fonts for every script.
    "svg.fonttype": "none",
    "svg.hashsalt": "gibbsframe",
}


@contextlib.contextmanager
def house_style() -> Iterator[None]:
    """The same look whatever the caller's matplotlib settings, which come back afterwards."""
    with style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def write_overview(result: Result, path: Path) -> None:
    with house_style(), replacing(path) as scratch:
        figure = overview(result, is_for_pyplot=False)
        save(figure, scratch, format="png", dpi=200, pil_kwargs={"compress_level": 3})


def overview(result: Result, is_for_pyplot: bool = True) -> Figure:
    """Sources above abundances."""
    heights = [_stack_height(result, 1.5), _abundances_height(result)]
    figure = new_figure(_WIDTH, sum(heights)) if is_for_pyplot else blank_plate(sum(heights))
    grid = figure.add_gridspec(2, height_ratios=heights)
    _label_last(estimates.sources(result, _stack(result, figure.add_subfigure(grid[0]))))
    _draw_abundances(result, figure.add_subfigure(grid[1]))
    if (verdict := result._summary.verdict).level == "warning":
        text = re.split("[:,]", verdict.text)[0]
        figure.suptitle(text, color=ALARM, fontweight="bold")
    return figure


def save(figure: Figure, file: Any, **options: Any) -> None:
    """Lays the figure out first, which spares `savefig` from drawing it twice."""
    if engine := figure.get_layout_engine():
        engine.execute(figure)
    figure.set_layout_engine(None)
    figure.savefig(file, **options)


def maps_plate(result: Result, show: str = "mean") -> Figure:
    figure = blank_plate(_abundances_height(result))
    _draw_abundances(result, figure, show)
    return figure


def composite_plate(result: Result) -> Figure:
    figure = Figure((5.6, 4.3), layout="constrained")
    estimates.composite(result, figure.subplots())
    return figure


def profiles_plate(result: Result, shown: list[Profile]) -> Figure:
    columns = min(len(shown), 2)
    rows = -(-len(shown) // columns)
    figure = blank_plate(rows * (3.0 if result.image_shape else 2.2))
    for number, own in enumerate(shown):
        variables.profile(result, figure.add_subplot(rows, columns, number + 1), own, number)
    return figure


def fit_plate(result: Result) -> Figure:
    figure = blank_plate(5.0)
    above, below = figure.subplots(2, 2)
    rows = misfit.rows_by_residual(result)
    for ax, kind, row in zip(above, ("typical", "worst"), rows[[rows.size // 2, -1]], strict=True):
        misfit.fit(result, ax, mixture=row)
        ax.set_title(f"{kind}: {ax.get_title('left')}", loc="left", fontsize="medium")
    misfit.residuals(result, below[0])
    misfit.residuals(result, below[1], by="band")
    return figure


def validation_plate(result: Result) -> Figure:
    assert result.validation
    shown = np.flatnonzero(~np.isnan(result.validation.rmse))
    rows = -(-shown.size // _MAPS_IN_A_ROW)
    figure = blank_plate(2.6 * rows)
    for place, source in enumerate(shown.tolist(), 1):
        misfit.predicted(result, figure.add_subplot(rows, -(-shown.size // rows), place), source)
    return figure


def outlier_plate(result: Result) -> Figure:
    figure = blank_plate(2.6)
    misfit.outliers(result, figure.subplots())
    return figure


def chains_plate(result: Result) -> Figure:
    chosen: list[dict[str, Any]] = [
        {"name": name}
        for name in ("abundances", "sources", "noise_variance")
        if name in result.draws
    ]
    of_interest = (p for p in parameters(result) if not p.is_nuisance)
    chosen += [
        {"name": p.name, "index": p.index} for p in itertools.islice(of_interest, _MOST_TRACED)
    ]
    figure = blank_plate(1.55 * len(chosen))
    rows = figure.subplots(len(chosen), 2, width_ratios=[2.4, 1])
    for (left, right), value in zip(rows, chosen, strict=True):
        chains.trace(result, left, **value)
        chains.histogram(result, right, **value).set_xlabel("value")
    return figure


def blank_plate(height: float) -> Figure:
    return Figure((_WIDTH, height), layout="constrained")


def _abundances_height(result: Result) -> float:
    if result.image_shape:
        rows, columns = _map_grid(result)
        shape = np.clip(result.image_shape[0] / result.image_shape[1], 0.35, 1.4)
        return rows * (0.55 + float(shape) * (_WIDTH / max(columns, 2.5) - 0.9))
    if result.labels.size == 1:
        return 0.8 + 0.2 * len(result.names)
    if grid := _experiment_grid(result):
        return grid.height
    return 3.3 if shares_axes(result) else 0.4 + _stack_height(result, 1.15)


def _stack_height(result: Result, each: float) -> float:
    rows = _stack_shape(result)[0]
    return 0.7 + min(rows * each, _TALLEST_STACK)


def _stack_shape(result: Result) -> tuple[int, int]:
    columns = min(-(-len(result.names) // _MOST_STACKED), _MOST_COLUMNS)
    return -(-len(result.names) // columns), columns


def _stack(result: Result, figure: Any) -> list[Axes]:
    """A panel for each source, from the top down, and in columns if there are many."""
    rows, columns = _stack_shape(result)
    grid = figure.add_gridspec(rows, columns)
    return [figure.add_subplot(grid[at % rows, at // rows]) for at in range(len(result.names))]


def _experiment_grid(result: Result) -> ExperimentGrid | None:
    is_crowded = not shares_axes(result) and len(result.names) <= _MOST_STACKED
    return ExperimentGrid.of(result, is_crowded)


def _map_grid(result: Result) -> tuple[int, int]:
    rows = -(-len(result.names) // _MAPS_IN_A_ROW)
    return rows, -(-len(result.names) // rows)


def _draw_abundances(result: Result, figure: Any, show: str = "mean") -> None:
    if result.image_shape:
        grid, places = figure.add_gridspec(*_map_grid(result)), range(len(result.names))
        estimates.maps(result, [figure.add_subplot(grid[at]) for at in places], show=show)
    elif result.labels.size == 1:
        estimates.composition(result, figure.subplots())
    elif panels := _experiment_grid(result):
        estimates.experiments(result, figure, panels, None)
    elif shares_axes(result):
        estimates.abundances(result, figure.subplots())
    else:
        _label_last(estimates.abundances(result, _stack(result, figure)))


def _label_last(stack: list[Any]) -> None:
    """Only the foot of each column keeps the horizontal labels, and only the first the others."""
    for ax in stack:
        if not (ax is stack[-1] or ax.get_subplotspec().is_last_row()):
            ax.set_xlabel("")
            ax.tick_params(labelbottom=False)
        if not ax.get_subplotspec().is_first_col():
            ax.set_ylabel("")
