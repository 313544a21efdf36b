"""The sampler that asks nothing of a variable's prior or of its likelihood."""

from collections.abc import Callable

import attrs
import numpy as np

from gibbsframe.core.registry import register
from gibbsframe.core.state import State
from gibbsframe.kernels.compilation import TINY
from gibbsframe.samplers.groups import Group
from gibbsframe.samplers.slicing import from_real, slice_step, to_real
from gibbsframe.samplers.target import BlockSampler, Target
from gibbsframe.samplers.tuning import adapted_widths


@register("sampler", "group-slice")
@attrs.frozen
class GroupSlice(BlockSampler):
    """Slice sampling on the whole log density, for coupled priors and the variables of parts.

    Entries that share no term of it move at once. On the simplex they trade with another row.
    """

    def update(self, state: State, rng: np.random.Generator) -> dict[str, float] | None:
        block = self.block
        x, (size, _) = block.values(state).copy(), block.shape
        widths, moved = state.tuning.get("widths", np.ones(x.shape)), np.zeros(x.shape)
        on_simplex = block.prior.support == "simplex"
        block.likelihood_terms(state)  # so that the trials share all that does not change
        with np.errstate(all="ignore"):
            arguments = block.arguments(state)

            def terms(y: np.ndarray) -> np.ndarray:
                fits = block.likelihood_terms(block.with_values(state, y))
                return np.concatenate([np.ravel(block.log_entries(y, arguments)), fits])

            for m in range(size if size > 1 or not on_simplex else 0):
                rows = np.array([m, (m + rng.integers(1, size)) % size] if on_simplex else [m])
                for group in block.groups:
                    moved[m, group.columns] = self._move(rng, terms, x, rows, group, widths[m])
        block.assign(state, x)
        if state.warming_up:
            state.tuning["widths"] = np.where(moved > 0, adapted_widths(widths, moved), widths)
        return None

    def _move(
        self,
        rng: np.random.Generator,
        terms: Callable[[np.ndarray], np.ndarray],
        x: np.ndarray,
        rows: np.ndarray,
        group: Group,
        widths: np.ndarray,
    ) -> np.ndarray:
        """Update the group's free entries in the first of `rows`; returns how far each went."""
        block, rows, moved = self.block, rows[:, None], np.zeros(group.columns.size)
        free = np.ones(x.shape, dtype=bool) if block.free is None else block.free
        places = np.flatnonzero(free[rows, group.columns].all(axis=0))
        columns = group.columns[places]
        old, each = x[rows, columns], np.arange(columns.size)
        start = _to_line(old, block.prior.support)

        def evaluate(u: np.ndarray, which: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            new, log_slope = _from_line(u, old[:, which], block.prior.support)
            trial = x.copy()
            # At the start itself, rounding must not push an entry over an edge.
            is_new = (log_slope > -np.inf) & (u != start[which])
            trial[rows, columns[which]] = np.where(is_new, new, old[:, which])
            return trial, group.totals(terms(trial)), log_slope

        def log_density(u: np.ndarray, which: np.ndarray) -> np.ndarray:
            _, totals, log_slope = evaluate(u, which)
            return totals[places[which]] + log_slope

        end = slice_step(rng, start, log_density, widths[columns])
        final, after, _ = evaluate(end, each)
        if not np.isfinite(after).all():
            raise FloatingPointError(
                "the log density is not finite; write constraints as penalties"
            )
        if columns.size > 1:
            # With half of them moved, each total must be as if all had moved, or none.
            half = each[rng.random(each.size) < 0.5]
            expected = evaluate(start[:0], each[:0])[1]
            expected[places[half]] = after[places[half]]
            if not np.allclose(evaluate(end[half], half)[1], expected, rtol=1e-9, atol=1e-3):
                raise ValueError(
                    f"entries of {block.variable!r} that seemed independent are not. If its "
                    f"prior's log_density returns one number, they move one at a time"
                )
        x[:], moved[places] = final, np.abs(end - start)
        return moved

    def _objection(self, block: Target) -> str | None:
        return "its values follow from latent variables" if block.is_derived else None


def _to_line(entries: np.ndarray, support: str) -> np.ndarray:
    if support == "simplex":
        return np.log(entries[0]) - np.log(entries[1])
    return to_real(entries[0], support)


def _from_line(u: np.ndarray, old: np.ndarray, support: str) -> tuple[np.ndarray, np.ndarray]:
    """The entries and the log Jacobian, which is -inf where they leave the support."""
    if support != "simplex":
        value, log_slope = from_real(u, support)
        return value[None], log_slope + np.zeros(u.size)
    pair = old.sum(axis=0) / (1.0 + np.exp([-u, u]))
    log_slope = np.where(pair.min(axis=0) >= 0.5 * TINY, np.log(pair).sum(axis=0), -np.inf)
    return np.maximum(pair, TINY), log_slope
