"""The built-in samplers. Importing this package registers them, just as a plugin's would be."""

from gibbsframe.samplers import (  # noqa: F401
    background,
    conjugate_scale,
    derived,
    entry_metropolis,
    entry_slice,
    exact,
    gamma_hyperparameters,
    hyperparameter_slice,
    leverage,
    missing,
    noise,
    pairwise,
    pairwise_slice,
    rescale,
    shear,
    simplex_metropolis,
    whitened,
)
