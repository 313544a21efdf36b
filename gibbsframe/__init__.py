"""Bayesian separation of mixed spectra, on a small Gibbs sampling framework.

The names in `__all__` are the public interface. They are imported on first use, so that the
command starts at once.
"""

import importlib
from typing import Any

from gibbsframe.core import registry as _registry

_HOMES = {
    "core.engine": ("Engine",),
    "core.errors": ("InputError", "PluginWarning", "SamplingError"),
    "core.prior": ("Prior", "hyperparameter"),
    "core.registry": ("register", "registered"),
    "core.sampler": ("ConditionalSampler",),
    "core.schedule": ("Schedule",),
    "core.state": ("State", "Statistic"),
    "io.known": ("read_known",),
    "io.reader": ("Reader",),
    "io.reading": ("read",),
    "kernels.bounded_normal": ("truncated_normal",),
    "kernels.decorator": ("kernel",),
    "model.likelihood": ("Likelihood",),
    "model.part": ("Offer", "Part"),
    "model.wrappers": ("Background", "Smooth"),
    "model.basis": ("spline_basis",),
    "data.case": ("Case", "Cleaning"),
    "priors.structured": ("AbundancePrior",),
    "priors.dirichlet": ("Dirichlet",),
    "priors.one_scale": ("Exponential", "TruncatedGaussian"),
    "priors.gamma": ("FixedMeanGamma", "Gamma"),
    "priors.hyperpriors": ("Beta", "InverseGamma", "Normal"),
    "report.look": ("look",),
    "report.page": ("write_report",),
    "samplers.any_variable.elliptical": ("EllipticalSlice",),
    "samplers.any_variable.hamiltonian": ("Hamiltonian",),
    "samplers.any_variable.metropolis": ("AdaptiveMetropolis",),
    "samplers.any_variable.slice": ("Slice",),
    "samplers.block": ("Block",),
    "samplers.entrywise": ("EntrySampler",),
    "samplers.variable": ("Variable",),
    "schedules.scans": ("RandomScan", "SystematicScan"),
    "analysis.unmixing": ("build_schedule", "count_sources", "unmix"),
    "analysis.any_model.sampling": ("sample",),
    "analysis.application": ("apply",),
    "analysis.identification": ("identify", "match"),
    "analysis.comparison": ("compare",),
    "model.model": ("Model",),
    "analysis.result": ("Result", "load"),
    "running.run": ("Run",),
    "analysis.simulation": ("simulate",),
    "data.spectra": ("Spectra",),
}
_MODULE_OF = {name: module for module, names in _HOMES.items() for name in names}

__all__ = sorted(_MODULE_OF)

_registry.builtin_packages += [
    f"gibbsframe.{room}"
    for room in ("priors", "samplers", "schedules", "model", "parts", "io.readers")
]


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'gibbsframe' has no attribute {name!r}")
    return getattr(importlib.import_module(f"gibbsframe.{_MODULE_OF[name]}"), name)


def __dir__() -> list[str]:
    return __all__
