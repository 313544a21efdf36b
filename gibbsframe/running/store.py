"""Draws kept within a fixed budget."""

import attrs
import numpy as np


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
