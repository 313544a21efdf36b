"""The base of the pieces that a model is made of."""

from collections.abc import Iterable, Mapping
from typing import Any, ClassVar

import attrs
import numpy as np

from gibbsframe.core.errors import InputError
from gibbsframe.core.sampler import ConditionalSampler
from gibbsframe.data.case import Case, Cleaning
from gibbsframe.data.spectra import Spectra
from gibbsframe.samplers.variable import Variable


class Part:
    """A piece of the model, such as an offset or a line shape. Most need only `variables`.

    Subclasses are frozen attrs classes whose fields are their options. Sampling, recording,
    diagnostics, storage, `apply`, the report and `gibbsframe.testing` all work from what the
    variables declare.

    Attributes:
        offer_order: When `auto` asks for its `offer`, the lowest first. Below 0 that is before the
            sources are counted, and from 0 to 9 only if the mixtures' totals vary. It is -1 by
            default for a part that cleans, since what that takes away would sway the count.
        is_candidate: In place of an `offer`, whether `auto` should try it with its default options.
            It keeps a part that predicts held-out values clearly better.
    """

    offer_order: ClassVar[int] = 100
    is_candidate: ClassVar[bool] = False

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        is_default = not any("offer_order" in vars(own) for own in cls.__mro__ if own is not Part)
        if "clean" in vars(cls) and is_default and not cls.is_candidate:
            cls.offer_order = -1

    @classmethod
    def offer(cls, case: Case) -> "Offer | None":
        """Whether `auto` should take the registered part, or None if that is no question."""
        return None

    def arrange(self, data: Spectra) -> Spectra:
        """The data as they were given, laid out as the part needs them. It does new spectra too."""
        return data

    def clean(self, case: Case) -> Cleaning | None:
        """What to set aside before a fit, and a guess at its term. It cleans new spectra too."""
        return None

    def variables(self, data: Spectra, n_sources: int) -> Mapping[str, Variable]:
        """The part's `Variable`s by name, for the spectra of a fit or for new ones."""
        return {}

    def prepare(self, data: Spectra, n_sources: int) -> "Part":
        """A copy whose options are chosen from the data of the fit, or an `InputError`."""
        return self

    def start(self, rng: np.random.Generator, rough: Mapping[str, Any]) -> Mapping[str, Any]:
        """Starting values of any of its sampled variables; the rest start amid their priors.

        `rough` has a first guess at the `sources` and at the `abundances` (times any intensity),
        a `noise_variance` to start from, and the `axis`.
        """
        return {}

    def samplers(self, blocks: Any) -> Mapping[str, ConditionalSampler]:
        """Samplers by step name. Variables that they leave out get a generic one.

        `blocks` maps "abundance", "source" and the name of each sampled variable to its `Block`.
        """
        return {}

    def allowed_mixing(self, n_sources: int) -> Any:
        """At (m, k), whether source m could take in some of source k, and still suit it.

        One truth value stands for all. The ambiguity ranges and the error bars keep to it.
        """
        return True

    def after_run(self, fit: Any) -> None:
        """Change the draws once the chains have ended, through the methods of `fit`."""

    def for_new_spectra(self, result: Any) -> "Part | None":
        """The part that `apply` uses in this one's place, or None to do without it."""
        return self

    def summary(self, result: Any) -> Iterable[str]:
        """Sentences to add to the summary of a `Result`."""
        return ()

    def cautions(self, result: Any) -> Iterable[str]:
        """Reasons not to trust a `Result`, which its summary gives as warnings."""
        return ()


@attrs.frozen
class Offer:
    """A part's answer to `auto`, which the summary gives as "what: reason."

    `part` is the instance to take, or None to do without. Its options must be numbers, text or
    tuples, since they go into the flags that repeat the run.
    """

    what: str
    reason: str
    part: Part | None = None

    def __attrs_post_init__(self) -> None:
        kinds = ((self.what, str), (self.reason, str), (self.part, Part | None))
        if not all(isinstance(value, kind) for value, kind in kinds):  # type: ignore[arg-type]
            raise InputError(
                'An offer takes two texts and an instance, as in Offer("What", "reason", cls()).'
            )


def defines(part: Part, method: str) -> bool:
    """Whether it has its own version of one of the optional methods."""
    return getattr(type(part), method) is not getattr(Part, method)
