"""Unmixing as a scikit-learn transformer. Needs the `sklearn` extra."""

import warnings
from typing import Any

import attrs
import numpy as np

from gibbsframe.analysis.application import apply, doubts
from gibbsframe.analysis.unmixing import unmix
from gibbsframe.core.errors import InputError
from gibbsframe.core.libraries import how_to_install
from gibbsframe.data.spectra import Spectra, as_spectra
from gibbsframe.model.model import Model
from gibbsframe.running.run import Run

try:
    from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.utils import check_array, check_random_state
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError(
        f"Unmixer needs scikit-learn 1.6 or later. {how_to_install('sklearn')}"
    ) from error

__all__ = ["Unmixer"]

_SETTINGS: dict[str, Any] = {"model": Model, "run": Run}
_SPECTRA: dict[str, Any] = {"dtype": (np.float64, np.float32), "ensure_all_finite": "allow-nan"}


class Unmixer(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):
    """Learns sources from spectra in rows, and transforms spectra into their abundances.

    NaN is a missing value. A DataFrame is read as `gibbsframe.unmix` reads it.

    Parameters:
        n_components: The number of sources, or "auto".
        auto: Choose from the data whatever `model` leaves at its default.
        quick: The same, and end once the answer has settled, which is far sooner.
        model: What is assumed, as a `Model`.
        run: How long and where to sample, as a `Run`.
        random_state: Takes the place of the run's seed.

    Attributes:
        components_: (M, L) posterior mean of the sources, on the bands that the model keeps.
        n_components_: M.
        result_: The `Result`, with the intervals and the verdict.
    """

    def __init__(
        self,
        n_components: int | str = "auto",
        *,
        auto: bool = False,
        quick: bool = False,
        model: Model | None = None,
        run: Run | None = None,
        random_state: int | np.random.RandomState | None = None,
    ) -> None:
        self.n_components = n_components
        self.auto = auto
        self.quick = quick
        self.model = model
        self.run = run
        self.random_state = random_state

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """With `deep`, also the fields of a given model and run, named like `run__draws`."""
        params = super().get_params(deep)
        for owner in _SETTINGS:
            if deep and attrs.has(type(params[owner])):
                for name in attrs.fields_dict(type(params[owner])):
                    params[f"{owner}__{name}"] = getattr(params[owner], name)
        return params

    def set_params(self, **params: Any) -> "Unmixer":
        """A name like `run__draws` replaces the model or the run with a changed copy."""
        for owner, cls in _SETTINGS.items():
            keys = [key for key in params if key.startswith(f"{owner}__")]
            changes = {key.removeprefix(f"{owner}__"): params.pop(key) for key in keys}
            if unknown := sorted(changes.keys() - attrs.fields_dict(cls).keys()):
                raise InputError(
                    f"{cls.__name__} has no setting {unknown[0]!r}. Choose from: "
                    f"{', '.join(attrs.fields_dict(cls))}."
                )
            if changes:
                settings = params.get(owner, getattr(self, owner)) or cls()
                params[owner] = attrs.evolve(settings, **changes)
        return super().set_params(**params)

    def fit(self, X: Any, y: Any = None) -> "Unmixer":
        """Sample the posterior. Unless it settles or converges, a `ConvergenceWarning` says why."""
        data = self._spectra(X, ensure_min_samples=2, ensure_min_features=2)
        run, seed = self.run or Run(), self.random_state
        run = attrs.evolve(run, quick=run.quick or self.quick)
        if seed is not None:
            if not isinstance(seed, int | np.integer):
                seed = int(check_random_state(seed).randint(2**31 - 1))
            run = attrs.evolve(run, seed=int(seed))
        self.result_ = unmix(data, self.n_components, auto=self.auto, model=self.model, run=run)
        self.components_ = self.result_.sources
        self.n_components_ = self._n_features_out = len(self.components_)
        if not self.result_._is_reliable:
            warnings.warn(self.result_.findings[0].text, ConvergenceWarning, stacklevel=2)
        return self

    def transform(self, X: Any) -> np.ndarray:
        """(N, M) posterior mean abundances, as `gibbsframe.apply` finds them.

        A warning names the rows that the sources do not explain.
        """
        check_is_fitted(self)
        data = self._spectra(X, reset=False)
        run, seed = self.run or Run(), self.result_.settings["run"]["seed"]
        found = apply(self.result_, data, seed=seed, jobs=run.jobs, scheduler=run.scheduler)
        for doubt in doubts(found):
            warnings.warn(doubt, stacklevel=3)
        return np.ascontiguousarray(found.abundances)

    def inverse_transform(self, X: Any) -> np.ndarray:
        """The spectra of these abundances, without the baselines and scales of single mixtures."""
        check_is_fitted(self)
        abundances = check_array(X, **_SPECTRA)
        if abundances.shape[1] != self.n_components_:
            raise ValueError(
                f"X has {abundances.shape[1]} columns, but there are {self.n_components_} sources."
            )
        return abundances @ self.components_

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def _spectra(self, X: Any, **checks: Any) -> Spectra:
        """Validated values, with all that a DataFrame says of them."""
        frame = as_spectra(X) if hasattr(X, "columns") else None
        values = validate_data(self, X, **checks, **_SPECTRA)
        return attrs.evolve(frame, values=values) if frame else Spectra(values)
