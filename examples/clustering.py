"""Two kinds of series share one power spectrum. Bispectral features tell them apart."""

import matplotlib.pyplot as plt
import numpy as np
import scipy.signal
from sklearn.cluster import KMeans
from sklearn.decomposition import PCA
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

from gpuhos.sklearn import BispectralFeatures

rng = np.random.default_rng(0)
noise = rng.normal(size=(100, 4097))
is_nonlinear = np.arange(100) < 50
# Both are white with a variance of 1, and then pass through one filter.
bilinear = (noise[:, 1:] + 0.7 * noise[:, :-1] * np.roll(noise, 2, axis=1)[:, 1:]) / np.sqrt(1.49)
series = scipy.signal.lfilter(
    [1], [1, -0.5], np.where(is_nonlinear[:, None], bilinear, noise[:, 1:])
)

welch = FunctionTransformer(lambda x: np.log(scipy.signal.welch(x, nperseg=32)[1]))
steps = {"Welch's spectrum": welch, "Bispectral features": BispectralFeatures(nperseg=32)}
figure, axes = plt.subplots(1, 2, figsize=(9, 4), layout="constrained")
for ax, (name, step) in zip(axes, steps.items(), strict=True):
    points = make_pipeline(step, StandardScaler(), PCA(2)).fit_transform(series)
    agreement = np.mean(KMeans(2, n_init=10, random_state=0).fit_predict(points) == is_nonlinear)
    title = f"{name}: {max(agreement, 1 - agreement):.0%} clustered rightly"
    print(title)
    ax.scatter(*points[is_nonlinear].T, label="Nonlinear")
    ax.scatter(*points[~is_nonlinear].T, label="Gaussian", marker="x")
    ax.set(title=title, xlabel="First principal component", ylabel="Second")
axes[0].legend()
figure.savefig("clustering.png")
