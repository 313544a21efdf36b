"""The built-in priors. Importing this package registers them, just as a plugin's would be."""

from gibbsframe.priors import (  # noqa: F401
    background,
    dirichlet,
    exponential,
    gamma,
    smooth,
    truncated_gaussian,
)
