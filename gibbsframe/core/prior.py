"""The abstract prior, and the way it declares hyperparameters."""

import functools
import numbers
from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Any, ClassVar

import attrs
import numpy as np

from gibbsframe.core import registry
from gibbsframe.core.errors import InputError
from gibbsframe.core.sampler import ConditionalSampler

SUPPORT_LIMITS = {"positive": (0.0, np.inf), "unit": (0.0, 1.0), "real": (-np.inf, np.inf)}
SUPPORTS = (*SUPPORT_LIMITS, "simplex", "derived")

# What is worked out for one density is wrong for another, so none of these outlives an override.
_TIED_TO_DENSITY = ("draw", "draw_conditional", "samplers", "natural_parameters", "gradient")


class Prior(ABC):
    """A log density on a support. Only `log_density` is required.

    Subclasses are frozen attrs classes. Fields made with `hyperparameter` reach every method as
    keyword arguments: a float when fixed or shared, else an (M, 1) array. The values `x` have a
    row for each of the M components: (M, bands) for sources and (M, mixtures) for abundances.

    `support` is "positive", "unit" (between 0 and 1), "real", "simplex" (each column sums to
    one) or "derived" (`draw` computes `x` from positive latent variables, and `log_density`
    gives their log prior).

    `log_density` may be handed any selection of rows and columns, unless `couples_entries` is
    true. Then it always gets the whole matrix, and may return any array of terms to be summed.

    `has_atoms` says whether it has point masses, such as one at zero, where `log_density` is then
    that of the mass. Unless it is set, trial calls decide. Such a prior needs `draw_conditional`
    or `samplers`, and does without the moves along the ridge, which need an ordinary density.

    A subclass that overrides `log_density` loses its parent's `draw`, `draw_conditional`,
    `gradient`, `samplers` and `natural_parameters`, unless it defines them again.
    """

    support: ClassVar[str] = "positive"
    couples_entries: ClassVar[bool] = False
    has_atoms: ClassVar[bool | None] = None

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        if not isinstance(cls.support, property) and cls.support not in SUPPORTS:
            raise InputError(f"{cls.__name__}.support must be one of {', '.join(SUPPORTS)}.")
        for name in _TIED_TO_DENSITY:
            if is_outdated(cls, name):
                setattr(cls, name, getattr(Prior, name))
        # Compiled loops use the natural parameters in place of a subclass's own draw.
        if is_outdated(cls, "natural_parameters", "draw_conditional"):
            cls.natural_parameters = Prior.natural_parameters  # type: ignore[method-assign]

    # Subclasses name their own hyperparameters, so only an open signature fits them all.
    @abstractmethod
    def log_density(self, *args: Any, **kwargs: Any) -> np.ndarray:
        """`log_density(x, **hyperparameters)` of each entry of `x` (each column, on the simplex).

        Terms that depend on a sampled hyperparameter must be included.
        """

    def draw(self, *args: Any, **kwargs: Any) -> np.ndarray:
        """Optional: `draw(rng, size, **hyperparameters)` gives exact draws from the prior."""
        raise NotImplementedError

    def draw_conditional(self, *args: Any, **kwargs: Any) -> np.ndarray:
        """Optional: `draw_conditional(rng, mean, precision, **hyperparameters)`.

        Exact draws from this prior times a Gaussian, one for each entry of `mean` and
        `precision`, which have the same shape. Without it a slice sampler does the job.
        """
        raise NotImplementedError

    def gradient(self, *args: Any, **kwargs: Any) -> np.ndarray:
        """Optional: `gradient(x, **hyperparameters)` of the summed log density, shaped as `x`.

        It makes the Hamiltonian step fast, which is the default for sources whose entries are
        coupled. A wrong one costs only speed.
        """
        raise NotImplementedError

    def draw_latents(self, *args: Any, **kwargs: Any) -> dict[str, np.ndarray]:
        """Optional: `draw_latents(rng, size, **hyperparameters)` draws further variables.

        They reach the other methods as keyword arguments too. `log_density` includes their own
        log probability, and `samplers` must update them.
        """
        return {}

    def samplers(self, block: Any) -> dict[str, ConditionalSampler]:
        """Optional: samplers for this prior's variables, by step name.

        Whatever they leave out gets a generic sampler. `block` is a `gibbsframe.Block`.
        """
        return {}

    def prepare(self, data: Any, n_sources: int) -> "Prior":
        """Optional: a copy adapted to the data (a `gibbsframe.Spectra`), or an `InputError`."""
        return self

    def start(self, rng: np.random.Generator, x: np.ndarray) -> dict[str, np.ndarray]:
        """Optional: starting values of hyperparameters or latents, given a rough `x`."""
        return {}

    def component_names(self) -> tuple[str, ...] | None:
        """Optional: names of the components, if the prior tells them apart."""
        return None

    def allowed_mixing(self, n_sources: int) -> Any:
        """Optional: at (m, k), whether source m could take in some of source k.

        One truth value stands for all. The ambiguity ranges and the error bars keep to it.
        """
        return True

    def cautions(self, result: Any) -> Iterable[str]:
        """Optional: reasons not to trust a `Result`, which its summary gives as warnings."""
        return ()

    def natural_parameters(self, *args: Any, **kwargs: Any) -> Any:
        """Optional: `natural_parameters(**hyperparameters)` lets compiled loops do the sampling.

        It gives (a, b, c) if the density is proportional to x^(a-1) exp(-bx - cx²/2). One of b and
        c must be zero, and on the simplex both.
        """
        raise NotImplementedError


def hyperparameter(
    default: Prior | float, support: str | None = None, *, shared: bool = False
) -> Any:
    """Declare a field of a `Prior` as a hyperparameter.

    Given a prior, it is sampled, one value for each component or one `shared` by all; given a
    number, it is fixed. `support` says which numbers are allowed; it defaults to that of the
    default prior.
    """
    support = support or (default.support if isinstance(default, Prior) else "real")
    low, high = SUPPORT_LIMITS[support]

    def check(_: Any, field: Any, value: Any) -> None:
        if isinstance(value, Prior):
            inner = SUPPORT_LIMITS.get(value.support)
            if inner is None or inner[0] < low or inner[1] > high:
                raise InputError(f"The prior of {field.name} must lie in ({low:g}, {high:g}).")
            if loose := [k for k, v in hyperparameters(value).items() if isinstance(v, Prior)]:
                raise InputError(f"The prior of {field.name} needs a number for {loose[0]}.")
        elif not isinstance(value, numbers.Real) or not low < float(value) < high:
            raise InputError(
                f"{field.name} must be a prior or a number in ({low:g}, {high:g}), not {value!r}."
            )

    return attrs.field(
        default=default, validator=check, metadata={"hyperparameter": True, "shared": shared}
    )


def hyperparameters(prior: Prior) -> dict[str, Any]:
    """A prior's hyperparameter fields: a float where fixed, a `Prior` where sampled."""
    values = {name: getattr(prior, name) for name in _hyperparameter_names(type(prior))}  # type: ignore[arg-type]
    return {k: value if isinstance(value, Prior) else float(value) for k, value in values.items()}


def is_shared(prior: Prior, name: str) -> bool:
    """Whether a hyperparameter has one value for all components."""
    return attrs.fields_dict(type(prior))[name].metadata["shared"]  # type: ignore[arg-type]


def as_prior(prior: Any) -> Prior:
    """A prior from an instance or a name."""
    prior = registry.create("prior", prior)
    if not isinstance(prior, Prior):
        raise InputError(f"Expected a Prior or the name of one, not {prior!r}.")
    return prior


def provides(prior: Prior, method: str) -> bool:
    """Whether a prior defines one of the optional methods."""
    return getattr(type(prior), method) is not getattr(Prior, method)


@functools.cache
def _hyperparameter_names(cls: type) -> tuple[str, ...]:
    for base in cls.__mro__:
        if any(isinstance(value, type(attrs.field())) for value in vars(base).values()):
            raise InputError(
                f"{base.__name__} declares fields, so decorate it with @attrs.frozen, below any "
                f"@register."
            )
    fields = attrs.fields(cls) if attrs.has(cls) else ()
    return tuple(field.name for field in fields if field.metadata.get("hyperparameter"))


def is_outdated(cls: type, name: str, by: str = "log_density") -> bool:
    """Whether an attribute comes from further up the inheritance chain than one it rests on."""
    depths = [
        next(depth for depth, base in enumerate(cls.__mro__) if key in vars(base))
        for key in (name, by)
    ]
    return depths[0] > depths[1]
