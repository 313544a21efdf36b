"""Checks for authors of priors, samplers and schedules. Each raises AssertionError if it fails.

One that passes returns a `Report` of what ran, what did not, and how small an error would show.

`check(component)` applies all that fit. The others take the same arguments: a component (an
instance, a class, a registered name or a whole `Model`), and optionally the `model` to test it
in and the `step` whose place a sampler takes. They simulate tiny data sets from that model, so
they take seconds, and they are seeded, so they give the same verdict every time.

For a model that is not about spectra, `simulate(rng)` returns a `State` drawn from the joint
distribution of its variables and its data, and `log_density(state)` is that joint density.

`benchmark` tells which of several correct samplers is the quickest.
"""

from gibbsframe.core.libraries import how_to_install

try:
    import hypothesis  # noqa: F401
except ImportError as error:
    raise ImportError(f"gibbsframe.testing needs an extra. {how_to_install('testing')}") from error

from gibbsframe.testing.acceptance import check_acceptance
from gibbsframe.testing.benchmarking import benchmark
from gibbsframe.testing.calibration import check_calibration
from gibbsframe.testing.constraints import check_constraints
from gibbsframe.testing.density import check_density
from gibbsframe.testing.everything import check
from gibbsframe.testing.invariance import check_invariance
from gibbsframe.testing.jacobian import check_jacobian
from gibbsframe.testing.priors import check_prior
from gibbsframe.testing.report import Report
from gibbsframe.testing.strategies import mixtures, states

__all__ = [
    "Report",
    "benchmark",
    "check",
    "check_acceptance",
    "check_calibration",
    "check_constraints",
    "check_density",
    "check_invariance",
    "check_jacobian",
    "check_prior",
    "mixtures",
    "states",
]
