"""The time that is left for a call, shared among its stages."""

import math
import time

import attrs


@attrs.frozen
class Budget:
    """`cuts` has a sentence for each thing that time has cut short. All shares have one list."""

    deadline: float = math.inf
    cuts: list[str] = attrs.field(factory=list)

    @classmethod
    def of(cls, seconds: float | None) -> "Budget":
        return cls(math.inf if seconds is None else time.perf_counter() + seconds)

    @property
    def left(self) -> float:
        return max(self.deadline - time.perf_counter(), 0.0)

    @property
    def is_spent(self) -> bool:
        return self.left == 0.0

    def share(self, fraction: float) -> "Budget":
        """For a stage that begins now. What it leaves unused goes to the later ones."""
        return Budget(time.perf_counter() + fraction * self.left, self.cuts)

    def note_cut(self, sentence: str) -> None:
        if sentence not in self.cuts:
            self.cuts.append(sentence)
