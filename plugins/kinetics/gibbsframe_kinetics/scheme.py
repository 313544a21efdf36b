"""First-order reaction schemes, and the concentrations that they give."""

import functools
import re

import attrs
import numpy as np
from scipy import linalg

import gibbsframe as gf


@attrs.frozen
class Scheme:
    """Species in order of first mention, and steps as (from, to) positions among them."""

    species: tuple[str, ...]
    steps: tuple[tuple[int, int], ...]

    @property
    def rate_names(self) -> list[str]:
        return [f"k_{self.species[a]}_{self.species[b]}" for a, b in self.steps]

    def fractions(
        self, rates: np.ndarray, times: np.ndarray, initial: np.ndarray | None = None
    ) -> np.ndarray:
        """(species, times), from the `initial` amounts at time 0, or the first species alone."""
        flows = np.zeros((len(self.species),) * 2)
        initial = np.eye(len(flows))[0] if initial is None else initial
        for (source, product), rate in zip(self.steps, rates, strict=True):
            flows[product, source] += rate
            flows[source, source] -= rate
        decays, modes = np.linalg.eig(flows)
        if np.linalg.cond(modes) < 1e5:
            weights = np.linalg.solve(modes, initial)
            found = ((modes * weights) @ np.exp(np.outer(decays, times))).real
        else:  # equal rates have no separate modes
            found = (linalg.expm(times[:, None, None] * flows) @ initial).T
        found = np.maximum(found, 0.0)
        return found / found.sum(axis=0)


@functools.cache
def parse(text: str) -> Scheme:
    """Chains such as "A->B<->C", separated by semicolons or commas."""
    species: list[str] = []
    steps: list[tuple[int, int]] = []
    for chain in re.split(r"[;,]", text):
        parts = [part.strip() for part in re.split(r"(<->|<=>|->)", chain)]
        if len(parts) < 3 or not all(re.fullmatch(r"\w+", name) for name in parts[::2]):
            raise gf.InputError(
                f"Cannot read {chain.strip()!r} in the scheme {text!r}. Write first-order steps "
                f"such as 'A->B->C', 'A<->B' or 'A->B;A->C'."
            )
        species += [name for name in dict.fromkeys(parts[::2]) if name not in species]
        for left, arrow, right in zip(parts[:-2:2], parts[1::2], parts[2::2], strict=True):
            step = (species.index(left), species.index(right))
            steps += [step] if arrow == "->" else [step, (step[1], step[0])]
    if len(set(steps)) < len(steps) or any(a == b for a, b in steps):
        raise gf.InputError(f"The scheme {text!r} repeats a step, or turns a species into itself.")
    reached = {0}
    for _ in species:
        reached |= {product for source, product in steps if source in reached}
    if never := [name for place, name in enumerate(species) if place not in reached]:
        raise gf.InputError(
            f"The scheme {text!r} starts from {species[0]} alone and never forms {never[0]}. "
            f"Name the starting species first."
        )
    return Scheme(tuple(species), tuple(steps))
