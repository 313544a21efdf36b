"""MATLAB files, versions 4 to 7.3."""

import re
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from gibbsframe.core.registry import register
from gibbsframe.data.headings import meaning
from gibbsframe.data.spectra import Spectra
from gibbsframe.io.arrays.dataset import from_dataset, is_dataset
from gibbsframe.io.arrays.matfile import load_variables
from gibbsframe.io.arrays.named import choose, from_variables
from gibbsframe.io.arrays.structs import arrays_in, elements_of, flatten, labels_of, offered_by
from gibbsframe.io.parsing.messages import note
from gibbsframe.io.parsing.stacking import stack
from gibbsframe.io.reader import Reader
from gibbsframe.io.tables.hints import Hints


@register("reader", "matlab")
@attrs.frozen(kw_only=True)
class MatlabReader(Hints, Reader):
    """A matrix, cube or struct array in a MATLAB file. A field is named `struct.field`."""

    suffixes = (".mat",)

    variable: str | None = None

    def recognizes(self, path: Path, head: bytes) -> bool:
        return bool(re.match(rb"MATLAB \d\.\d MAT-file", head))

    def read(self, path: Path) -> Spectra:
        variables = dict(flatten(load_variables(path, self.max_bytes)))
        arrays, owners = arrays_in(variables), {}
        offered = dict(arrays)
        for name, value in variables.items():
            for key, array in offered_by(name, elements_of(value)).items():
                offered[key], owners[key] = array, name
        chosen = choose(offered, self.variable)
        if chosen not in owners:
            return self._from_one(variables, chosen)
        return self._from_many(
            owners[chosen], elements_of(variables[owners[chosen]]), chosen, arrays
        )

    def _from_one(self, variables: dict[str, Any], chosen: str) -> Spectra:
        struct, _, field = chosen.rpartition(".")
        fields = variables.get(struct, {})
        if field == "data" and is_dataset(fields):
            return from_dataset(fields, self)
        return from_variables(arrays_in(variables), chosen, self, pixel_order="F")

    def _from_many(
        self, name: str, elements: list[Any], chosen: str, beside: dict[str, np.ndarray]
    ) -> Spectra:
        """Each element is read as a file of its own would be, with its own axis if it has one."""
        label_name, labels = labels_of(elements, beside)
        shared = {key: array for key, array in beside.items() if key != label_name}
        parts = {}
        for number, (label, element) in enumerate(zip(labels, elements, strict=True), 1):
            own = dict(flatten({name: element}))
            if np.size(own.get(chosen, ())) > 1:
                parts[label] = self._from_one(shared | own, chosen)
            else:
                note(f"Left out element {number} of {name!r}, which holds no spectrum.")
        spectra = stack(parts, self.resample, self.missing)
        is_timed = meaning(label_name) == "series"
        return attrs.evolve(spectra, label_name=label_name) if is_timed else spectra
