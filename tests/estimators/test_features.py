"""`features` and its transformer, against the definitions applied to whole planes."""

import dask.array as da
import mne
import numpy as np
import pytest
from scipy.stats import entropy
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import check_estimator

import gpuhos
from gpuhos.sklearn import BispectralFeatures

from .. import oracle
from ..oracle import assert_close, noise

X = 3 * noise(2, 900)


def direct(x, keeps, norm=None):
    table, taper = oracle.spectra(x, nperseg=32)
    bins = [np.arange(17)] * 2
    mean = oracle.window_mean(oracle.product, [table] * 3, bins)
    a = abs(mean) / (10**2 * (taper**3).sum())
    if norm:
        a = (
            abs(mean) / oracle.window_mean(lambda *X: abs(oracle.product(*X)), [table] * 3, bins)
        ) ** 2
    k1, k2 = np.meshgrid(*bins, indexing="ij")
    inside = keeps(k1, k2) & (k1 + k2 <= 16)
    a, f1, f2 = a[inside], k1[inside] * 10 / 32, k2[inside] * 10 / 32
    on = f1 == f2
    phases = np.bincount(np.rint(np.angle(mean[inside]) * 16 / np.pi).astype(int) % 32)
    return [
        *(a.sum(), a.mean(), a.max(), np.log(a).mean()),
        *(entropy(a**p, base=len(a)) for p in (1, 2, 3)),
        *(np.average(f, weights=a) for f in (f1, f2)),
        *(np.log(a[on]).mean(), np.average(f1[on], weights=a[on]), entropy(phases, base=32)),
    ]


@pytest.mark.parametrize("norm", [None, "hagihira"])
def test_they_equal_the_direct_sum(norm, backend):
    regions = {"sum": (1.2, 4), "box": [(0.6, 1.6), (0.9, 2.6)]}
    options = {"norm": norm, "nperseg": 32, "backend": backend}
    whole = gpuhos.features(X, 10, **options).values[1]
    named = gpuhos.features(X[1], 10, regions=regions, **options)
    expected = [
        *direct(X[1], lambda a, b: (a >= b) & (b > 0), norm),
        *direct(X[1], lambda a, b: (a >= b) & (b > 0) & (a + b >= 4) & (a + b <= 12), norm),
        *direct(X[1], lambda a, b: (a >= 2) & (a <= 5) & (b >= 3) & (b <= 8), norm),
    ]
    np.testing.assert_allclose(np.r_[whole, named.values], expected, rtol=1e-9)
    assert named.names[12] == "box/sum"


def test_an_impulse_in_each_segment():
    result = gpuhos.features(
        np.tile(np.eye(256)[3], 8), 12, window="boxcar", noverlap=0
    ).to_pandas()
    wanted = ["entropy1", "entropy3", "phase_entropy", "centroid1", "centroid2"]
    assert result.loc[0, wanted].tolist() == pytest.approx([1, 1, 0, 3, 1], abs=0.03)


def test_tiles_dask_and_frames_change_nothing():
    x = noise(3, 4096)
    whole = gpuhos.features(x, nperseg=512).values
    assert_close(gpuhos.features(x, nperseg=512, max_memory=1 << 20).values, whole)
    assert_close(gpuhos.features(da.from_array(x, (1, 1500)), nperseg=512).values, whole)
    frames = gpuhos.features(np.hstack([x[::-1], x]), nperseg=512, frame=4096)
    assert_close(frames.values[:, 2], whole)
    assert frames.to_pandas().index.names == ["channel", "time"]


def test_a_bad_series_is_nan_alone_and_an_empty_region_is_named():
    x = noise(3, 900)
    x[0], x[2, 5] = 7, np.nan
    with pytest.warns(gpuhos.SignificanceWarning):
        assert np.isnan(gpuhos.features(x).values).all(axis=1).tolist() == [True, False, True]
    for region in (0.001, 0.002), [(0.001, 0.002)] * 2:
        with pytest.raises(ValueError, match="'thin'"):
            gpuhos.features(x, regions={"thin": region})


def test_epochs_are_pooled_only_if_asked():
    epochs = mne.EpochsArray(noise(5, 2, 256), mne.create_info(2, 100, "eeg"), verbose="error")
    assert gpuhos.features(epochs).values.shape == (5, 2, 12)
    assert gpuhos.features(epochs, epochs=0).values.shape == (2, 12)
    assert_close(
        BispectralFeatures().transform(epochs), gpuhos.features(epochs).values.reshape(5, -1)
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_transformer_keeps_to_scikit_learns_rules():
    check_estimator(BispectralFeatures())
    x = np.vstack([noise(12, 1024), np.random.default_rng(0).normal(size=(12, 1024))])
    transformer = BispectralFeatures(nperseg=32, backend="numpy").set_output(transform="pandas")
    assert list(transformer.fit_transform(x[:, None]))[:2] == ["0/sum", "0/mean"]
    pipeline = make_pipeline(transformer, LogisticRegression())
    assert cross_val_score(pipeline, x, np.arange(24) < 12, cv=2, n_jobs=2).mean() > 0.9
