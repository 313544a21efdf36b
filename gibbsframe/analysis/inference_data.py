"""A result as ArviZ data, by which models can be checked and compared."""

import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from gibbsframe.analysis.compared_cells import compared_cells, doubts_of_cells
from gibbsframe.analysis.pointwise import Pointwise
from gibbsframe.analysis.replay import Replay
from gibbsframe.core.arviz_data import arviz_data, describe_thinning, import_arviz
from gibbsframe.model.carrying import Carried
from gibbsframe.model.part import Part
from gibbsframe.results.contents import Contents
from gibbsframe.results.storage.compaction import PLACE
from gibbsframe.results.storage.netcdf import coordinates_of
from gibbsframe.running.chain import generator
from gibbsframe.running.run import Run

# Spectra are left out until about so many draws fit, which importance sampling needs.
_WANTED_DRAWS = 600
_BYTES_A_CELL = 16  # its log likelihood and its prediction
_LEAST_MEMORY = 1.0  # megabytes
_STREAM = 1005


def inference_data(
    contents: Contents,
    others: Sequence[Contents],
    at_hand: Sequence[Carried],
    given: Sequence[Part],
    run: Run,
) -> Any:
    import_arviz()  # before the work, which it would be a pity to lose
    notes, replay = contents.notes, Replay.of(contents, at_hand, given)
    room = max(run.memory, _LEAST_MEMORY) * 1e6
    rows, mask = compared_cells([contents, *others], room / _BYTES_A_CELL / _WANTED_DRAWS)
    each = sum(own[0].nbytes for own in _posterior(contents, np.zeros(1, int), rows).values())
    made, turns = _turns(contents, int(room / (each + _BYTES_A_CELL * mask.sum())))
    pointwise = Pointwise(
        replay,
        lambda chain, number: _as_made(contents, chain, made[number]),
        (len(contents.log_posterior), turns.size),
        np.searchsorted(contents.fit.rows, rows),
        mask,
    )
    found = pointwise.groups(generator(run.seed or 0, _STREAM))
    groups = {
        "posterior": _posterior(contents, turns, rows),
        "sample_stats": {"lp": contents.log_posterior[:, turns]},
        **{group: {"spectra": values} for group, values in found.items()},
    }
    doubts = [*doubts_of_cells(contents, rows, bool(others)), *pointwise.doubts()]
    if len(notes.solutions) > 1:
        doubts.append(f"The chains disagree; the result is of chain={notes.solutions[0]} alone.")
    if doubts:
        warnings.warn(" ".join(doubts), stacklevel=3)
    step = np.diff(turns).mean() if turns.size > 1 else contents.log_posterior.shape[1]
    attributes = describe_thinning(notes.draws, turns.size, step * contents.spacing("draws"))
    attributes["note"] = " ".join([*_remarks(contents), *doubts])
    marks = coordinates_of(contents)
    marks["mixture"] = marks["mixture"][rows]
    coordinates: dict[str, Any] = dict(marks)
    for name, places in zip(("mixture", "band"), np.nonzero(mask), strict=True):
        coordinates[f"cell_{name}"] = ("cell", marks[name][places])
    return arviz_data(groups, {**contents.dimensions, "spectra": ["cell"]}, coordinates, attributes)


def _turns(contents: Contents, most: int) -> tuple[np.ndarray, np.ndarray]:
    """Places for up to `most` draws in all: among those that the chains made, and the result's."""
    chains, length = contents.unmixed.get(PLACE, contents.log_posterior).shape
    count = min(most // chains, length, contents.log_posterior.shape[1])
    made = np.linspace(0, length - 1, max(count, 1)).round().astype(int)
    if not contents.unmixed:
        return made, made
    # If draws have been dropped since, the nearest stands in.
    turns = contents.unmixed[PLACE][0, made] / contents.notes.spacing.get("draws", 1)
    return made, turns.round().astype(int)


def _as_made(contents: Contents, chain: int, turn: int) -> dict[str, np.ndarray]:
    """A draw as it was before any part changed it, for the rows that `fit` keeps."""
    if contents.unmixed:
        return {name: own[chain, turn] for name, own in contents.unmixed.items()}
    draw = {name: own[chain, turn] for name, own in contents.draws.items()}
    for name in draw:
        if "mixture" in contents.dimensions[name]:
            draw[name] = draw[name][contents.fit.rows]
    if contents.notes.variation:  # the chains held the sources at their mean
        draw["sources"] = contents.means["sources"]
    return draw


def _posterior(contents: Contents, turns: np.ndarray, rows: np.ndarray) -> dict[str, np.ndarray]:
    """Of these spectra alone: the NaN of one that was left out would break `arviz.loo`."""
    found = {}
    for name, own in contents.draws.items():
        is_by_mixture = "mixture" in contents.dimensions[name]
        found[name] = own[:, turns[:, None], rows] if is_by_mixture else own[:, turns]
    return found


def _remarks(contents: Contents) -> Iterator[str]:
    if contents.notes.is_of_counts:
        yield "The log likelihood is of probabilities, and cannot be compared with a density's."
    else:
        yield "The log likelihood is of densities in the data's unit."
    yield "Cells that were missing or set aside are left out."
    if contents.unmixed or contents.notes.variation:
        yield (
            "The posterior's draws were changed after the run, which flatters their R-hat and ESS. "
            "The log likelihood and the predictions are of the draws that the chains made."
        )
