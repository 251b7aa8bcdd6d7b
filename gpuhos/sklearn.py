"""Bispectral features as a scikit-learn transformer."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from .arguments import mne_objects
from .arguments.inputs import UNSTATED
from .base import checks
from .base.types import Vector
from .estimators.features import feature_names, features

checks.optional("sklearn", "sklearn")
from sklearn.base import BaseEstimator, TransformerMixin  # noqa: E402
from sklearn.utils.validation import validate_data  # noqa: E402

__all__ = ["BispectralFeatures"]

_SHORTEST = 8


class BispectralFeatures(TransformerMixin, BaseEstimator):  # type: ignore[misc]
    """`gpuhos.features` of ``[series, time]`` or ``[series, channel, time]``, a row for each
    series.

    It learns nothing from the data. Its parameters are those of `gpuhos.features`. A series that is
    constant, has a gap or has under 8 samples gives NaN, with a warning.

    Examples
    --------
    >>> import numpy as np
    >>> from gpuhos.sklearn import BispectralFeatures
    >>> x = np.random.default_rng(0).exponential(size=(5, 2, 1024))
    >>> BispectralFeatures(100, nperseg=64).fit_transform(x).shape
    (5, 24)
    """

    def __init__(
        self,
        fs: float | None = None,
        *,
        regions: Mapping[str, Any] | None = None,
        norm: str | None = None,
        window: Any = "hann",
        nperseg: int | None = None,
        noverlap: int | None = None,
        nfft: int | None = None,
        detrend: Any = "constant",
        center: bool = False,
        scaling: str = "density",
        smooth: Any = 1,
        step: int = 1,
        nan_policy: str = "raise",
        dtype: Any = None,
        backend: str = "auto",
        workers: int | None = None,
        max_memory: int | None = None,
    ) -> None:
        self.fs = fs
        self.regions = regions
        self.norm = norm
        self.window = window
        self.nperseg = nperseg
        self.noverlap = noverlap
        self.nfft = nfft
        self.detrend = detrend
        self.center = center
        self.scaling = scaling
        self.smooth = smooth
        self.step = step
        self.nan_policy = nan_policy
        self.dtype = dtype
        self.backend = backend
        self.workers = workers
        self.max_memory = max_memory

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.requires_fit = False
        tags.input_tags.allow_nan = True
        tags.input_tags.three_d_array = True
        return tags

    def _validated(self, X: Any, *, reset: bool) -> Vector:
        if isinstance(X, list) and X and mne_objects.is_mne(X[0]):  # as a splitter indexes Epochs
            X = np.concatenate([trial.get_data("data", verbose="error") for trial in X])
        elif mne_objects.is_mne(X):
            X = X.get_data("data", verbose="error")
        return np.asarray(
            validate_data(self, X, reset=reset, allow_nd=True, ensure_all_finite=False)
        )

    def fit(self, X: Any, y: Any = None) -> Self:
        """Note the shape of X, for the names of the features."""
        self.channel_shape_ = self._validated(X, reset=True).shape[1:-1]
        return self

    def transform(self, X: Any) -> Vector:
        """``[series, feature]``, with all of one channel's features before the next one's."""
        options = self.get_params()
        fs = options.pop("fs")
        first = X[0] if isinstance(X, list) and X else X
        if fs is None:
            fs = first.info["sfreq"] if mne_objects.is_mne(first) else UNSTATED
        series = self._validated(X, reset=False)
        if series.shape[-1] < _SHORTEST:
            checks.warn(
                f"X has series of {series.shape[-1]} samples, so their features are NaN; "
                f"pass {_SHORTEST} or more"
            )
            columns = series[0, ..., 0].size * len(feature_names(self.regions))
            return np.full((len(series), columns), np.nan)
        if options["nperseg"] is None and isinstance(options["window"], str | tuple):
            options["nperseg"] = min(256, series.shape[-1])  # many short series are not transposed
        return np.asarray(features(series[None], fs, **options).values.reshape(len(series), -1))

    def get_feature_names_out(self, input_features: Any = None) -> Vector:
        """As ``"channel/region/feature"``, without the parts that there is only one of."""
        channels = np.ndindex(getattr(self, "channel_shape_", ()))
        names = feature_names(self.regions)
        return np.array(
            ["/".join([*map(str, c), name]) for c in channels for name in names], object
        )
