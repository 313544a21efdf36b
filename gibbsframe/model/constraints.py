"""What must hold of a spectral model's variables at all times."""

from collections.abc import Iterable, Mapping
from typing import Any

import attrs
import numpy as np

from gibbsframe.core.prior import SUPPORT_LIMITS
from gibbsframe.samplers.joint import Blocks

# Far more than the rounding of a long run, and far less than would show in a result.
_SLACK = 1e-6


@attrs.frozen(eq=False)
class Constraints:
    """Each variable's support, its `known` values with NaN elsewhere, and the `closed` mixtures.

    Those are the ones whose abundances must sum to one.
    """

    supports: Mapping[str, str]
    known: Mapping[str, np.ndarray]
    closed: np.ndarray

    @classmethod
    def of(cls, blocks: Blocks, tables: Iterable[tuple[str, Any]]) -> "Constraints":
        supports = {
            k: "positive" if own == "simplex" else own for k, own in blocks.supports.items()
        }
        amounts = blocks["abundance"]
        closed = np.flatnonzero(
            amounts.free_or_all.any(axis=0) & (amounts.prior.support == "simplex")
        )
        return cls(supports, {name: table for name, table in tables if table is not None}, closed)

    def broken(self, values: Mapping[str, np.ndarray]) -> str | None:
        """A clause on one that the variables break. They may have leading axes."""
        for name, support in self.supports.items():
            if name in values and support != "real" and values[name].size:
                (low, high), least, most = SUPPORT_LIMITS[support], *_ends(values[name])
                if least < low or most > high:
                    return f"{name!r} runs from {least:g} to {most:g}, outside ({low:g}, {high:g})"
        for name in self.known.keys() & values.keys():
            table = self.known[name]
            if (np.abs(values[name] - table) > _SLACK * (1.0 + np.abs(table))).any():
                return f"a known value of {name!r} has changed; `block.free` marks the others"
        if self.closed.size:
            least, most = _ends(values["abundances"].sum(axis=-1)[..., self.closed])
            if max(1.0 - least, most - 1.0) > _SLACK:
                total = least if 1.0 - least > most - 1.0 else most
                return f"the abundances of a mixture sum to {total:.7g}, and not to 1"
        return None


def _ends(values: np.ndarray) -> tuple[float, float]:
    return float(values.min()), float(values.max())
