"""What the priors share that tie each mixture's abundances to those of its neighbours."""

from collections.abc import Callable
from typing import Any, ClassVar

import attrs
import numpy as np

from gibbsframe.core.errors import InputError
from gibbsframe.core.prior import Prior, is_outdated
from gibbsframe.core.registry import name_of
from gibbsframe.core.state import State
from gibbsframe.data.case import Case
from gibbsframe.samplers.joint import NEEDS_GAUSSIAN
from gibbsframe.samplers.target import BlockSampler, Target

# A draw from the prior tries this many batches of candidates, which grow to so many numbers.
_BATCHES, _BATCH = 100, 4000
_PIN = 0.05  # as a relative sd


class AbundancePrior(Prior):
    """A prior that ties each mixture's abundances to those of others, by their times or places.

    A latent variable of the shape (M, M) is taken to have a row and a column for each source.
    `survives_mixing` says whether the prior is the same for any mixtures of its profiles.
    """

    couples_entries = True
    survives_mixing: ClassVar[bool] = False

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        for name in ("survives_mixing", "single_peaks"):  # which hold for one density only
            if is_outdated(cls, name):
                setattr(cls, name, getattr(AbundancePrior, name))

    def arrange(self, case: Case, typical: np.ndarray, is_free: np.ndarray) -> Prior:
        """A copy that knows where the mixtures lie, and which of their amounts are known.

        For each source, amounts that need not sum to one have a `typical` size, and `is_free` says
        whether the source could take over their scale, which the prior must then hold.
        """
        return self

    def nearest(self, x: np.ndarray, free: np.ndarray | None) -> np.ndarray:
        """Values that it allows, near rough ones of which only the `free` may change."""
        return x

    def single_peaks(self) -> list[np.ndarray]:
        """Sequences of columns along which every row rises and falls once. Intervals keep that."""
        return []

    def draws_exactly(self, shape: tuple[int, int]) -> bool:
        """Whether `draw` is exact for so many values, as the checks need, or gives only a start."""
        return True


def known_amounts(case: Case, size: int) -> np.ndarray:
    """With a row for each source, and NaN where unknown."""
    known = case.known_abundances
    return np.full((size, case.rows.size), np.nan) if known is None else known.T


def pins_of(count: int, typical: np.ndarray, is_free: np.ndarray) -> np.ndarray:
    """Mean and precision of a Gaussian on each source's sum, which holds a free scale."""
    sums = count * typical
    return np.array([sums, is_free / (_PIN * sums) ** 2])


@attrs.frozen
class StructuredSampler(BlockSampler):
    """The sampler that such a prior brings along."""

    def _in_order(self, state: State, order: np.ndarray) -> tuple[np.ndarray, ...]:
        """Copies of the values, their Gaussian, and which are free, with the mixtures in order."""
        block = self.block
        gram, *others = (*block.gaussian(state), block.free_or_all)
        return (block.values(state).take(order, 1), gram, *(own.take(order, -1) for own in others))

    def _objection(self, block: Target) -> str | None:
        return None if block.is_gaussian else f"it needs {NEEDS_GAUSSIAN}"


def first_accepted(
    rng: np.random.Generator, size: int, propose: Callable[[int], tuple[Any, ...]]
) -> list[np.ndarray]:
    """Rejection sampling. `propose(count)` gives log probabilities of acceptance, then candidates.

    If none is accepted, which takes far more values than the checks use, the best one is taken.
    """
    best, found = -np.inf, None
    for batch in range(_BATCHES if size < _BATCH else 1):
        count = max(min(8 * 3**batch, _BATCH // size), 1)
        logs, *candidates = propose(count)
        is_accepted = rng.standard_exponential(count) > -logs
        place = int(np.argmax(is_accepted) if is_accepted.any() else np.argmax(logs))
        if found is None or is_accepted[place] or logs[place] > best:
            best, found = logs[place], [own[place] for own in candidates]
        if is_accepted[place]:
            break
    assert found is not None
    return found


def draw_wisharts(rng: np.random.Generator, freedom: Any, scatter: np.ndarray) -> np.ndarray:
    """For each matrix in a stack, one whose mean is `freedom` times its inverse (Bartlett)."""
    size = scatter.shape[-1]
    lower = np.tril(rng.standard_normal(scatter.shape), -1)
    shapes = 0.5 * (np.asarray(freedom)[..., None] - np.arange(size))
    squares = 2.0 * rng.standard_gamma(np.broadcast_to(shapes, scatter.shape[:-1]))
    lower[..., range(size), range(size)] = np.sqrt(squares)
    root = np.linalg.solve(np.linalg.cholesky(scatter).swapaxes(-1, -2), lower)
    return root @ root.swapaxes(-1, -2)


def simplex_axes(size: int) -> np.ndarray:
    """Orthonormal rows that span the changes which keep a sum (Helmert's)."""
    rows = np.tri(size - 1, size) - np.diag(np.arange(1.0, size), 1)[:-1]
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


def refuse_elsewhere(prior: Prior) -> None:
    if isinstance(prior, AbundancePrior):
        raise InputError(
            f"The prior {name_of(prior)!r} describes abundances only; give it as the abundance "
            f"prior (--abundance-prior)."
        )
