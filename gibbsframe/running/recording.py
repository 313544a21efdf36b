"""What is recorded of each draw, as flat rows of numbers that are kept within a budget."""

import functools
import math
from collections.abc import Mapping

import attrs
import numpy as np

from gibbsframe.core.state import State
from gibbsframe.data.sampling import spread_of

# Up to this many values, all are traced; beyond it, an even spread of them.
WATCH_ALL, WATCHED = 1000, 100
# Room for this many draws over all chains can show an ESS of 400, even just after a thinning.
ENOUGH_DRAWS = 2048
LOG_POSTERIOR = "log_posterior"

Views = Mapping[str, np.ndarray]


@attrs.frozen(eq=False)
class Packing:
    """The shapes of named arrays that lie end to end in a row.

    Those that are `pairwise` have a row and a column for each component.
    """

    shapes: Mapping[str, tuple[int, ...]]
    pairwise: tuple[str, ...] = ()

    @property
    def width(self) -> int:
        return sum(math.prod(shape) for shape in self.shapes.values())

    def unpack(self, rows: np.ndarray) -> dict[str, np.ndarray]:
        """Views into rows, which may have leading axes."""
        arrays, first = {}, 0
        for name, shape in self.shapes.items():
            last = first + math.prod(shape)
            arrays[name] = rows[..., first:last].reshape(rows.shape[:-1] + shape)
            first = last
        return arrays

    def reordered(self, name: str, values: np.ndarray, order: np.ndarray) -> np.ndarray:
        """An unpacked array whose first axis is the component, with those in another order."""
        values = values.take(order, values.ndim - len(self.shapes[name]))
        return values.take(order, -1) if name in self.pairwise else values


@attrs.frozen(eq=False, kw_only=True)
class Recorder:
    """Turns a state into a draw, and a draw into the few values that are watched: its trace.

    `places` gives the place in a draw of each value of the trace, or -1 for one that is computed.
    `keeps_enough` says whether the memory budget keeps enough draws to judge the other values by.
    The arrays named in `swapped` have their first two axes exchanged.
    """

    draw: Packing
    trace: Packing
    places: np.ndarray
    keeps_enough: bool
    swapped: tuple[str, ...] = ()

    @staticmethod
    def for_shapes(shapes: Mapping[str, tuple[int, ...]], memory: float) -> "Recorder":
        draw, places = Packing({**shapes, LOG_POSTERIOR: ()}), {}
        for name, own in draw.unpack(np.arange(draw.width)).items():
            if name in shapes:
                is_small = own.size <= WATCH_ALL
                places[name] = own if is_small else own.ravel()[spread_of(own.size, WATCHED)]
        return Recorder(
            draw=draw,
            trace=Packing({name: own.shape for name, own in places.items()}),
            places=np.concatenate([own.ravel() for own in places.values()]),
            keeps_enough=keeps_enough(memory, draw, places),
        )

    @functools.cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(self.draw.shapes)[:-1]

    def score(self, state: State) -> float | None:
        """The log mass of the state's mode, if there is a guess by which chains can compete."""
        return None

    def log_density(self, state: State) -> float:
        """The last value of a draw that is kept."""
        return math.nan

    def unpack(self, rows: np.ndarray) -> dict[str, np.ndarray]:
        """Views of the variables in packed draws, with their axes as declared."""
        views, first = self.draw.unpack(rows), rows.ndim - 1
        return {
            name: views[name].swapaxes(first, first + 1) if name in self.swapped else views[name]
            for name in self.names
        }

    def pack(self, state: State, views: Views, means: Views) -> None:
        """Write a draw into the views of a row. `means` are those of the chain's draws so far."""
        for name in self.names:
            views[name][...] = state[name].swapaxes(0, 1) if name in self.swapped else state[name]

    def watch(self, row: np.ndarray, views: Views, trace: np.ndarray) -> None:
        """Write the trace of a packed draw."""
        trace[:] = row[self.places]


def keeps_enough(memory: float, draw: Packing, traced: Views) -> bool:
    width = draw.width + sum(own.size for own in traced.values())
    return memory * 1e6 / 8 / ENOUGH_DRAWS >= 1.1 * width


@attrs.define
class Store:
    """Every `stride`-th row of each chain. The stride doubles when the rows would not fit.

    What is kept depends only on how many draws there are, not on how the run was split up.
    """

    rows: np.ndarray
    counts: list[int]
    stride: int = 1

    @classmethod
    def empty(cls, chains: int, capacity: int, width: int) -> "Store":
        # The system backs only the pages that get written.
        return cls(np.empty((chains, capacity, width)), [0] * chains)

    def make_room(self, draws: int) -> None:
        """Thin as needed for chains of `draws` draws."""
        while -(-draws // self.stride) > self.rows.shape[1]:
            self.stride *= 2
            for chain, count in enumerate(self.counts):
                self.counts[chain] = -(-count // 2)
                for place in range(1, self.counts[chain]):
                    self.rows[chain, place] = self.rows[chain, 2 * place]

    def append(self, chain: int, rows: np.ndarray) -> None:
        first = self.counts[chain]
        self.rows[chain, first : first + len(rows)] = rows
        self.counts[chain] += len(rows)

    def emptied(self) -> "Store":
        return attrs.evolve(self, counts=[0] * len(self.counts))

    @property
    def kept(self) -> np.ndarray:
        """(chain, draw, width), as far as all chains have come."""
        return self.rows[:, : min(self.counts)]
