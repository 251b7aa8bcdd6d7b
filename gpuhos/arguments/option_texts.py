"""What each shared argument means. `signatures.public` writes these into every docstring."""

_SAMPLES = """array_like
Real or complex samples: any array, in memory, on disk, on a GPU or in Dask. It may also be a
`Recording`, or an object of MNE or ObsPy, which gives the rate and the names."""

TEXTS = {
    "x": _SAMPLES,
    "y": "array_like\nThe second signal, with the same rate and length as `x`.",
    "z": "array_like\nThe third signal, which is read at the sum of the frequencies.",
    "fs": (
        "float, optional\nThe sampling rate. By default it is the one that `x` states, or else 1."
    ),
    "window": """str, tuple or array_like, default "hann"
The taper of each segment, as in `scipy.signal.get_window`.""",
    "nperseg": """int or "auto", optional
The samples in a segment, by default 256 or the whole signal if that is shorter. Bins are
``fs / nperseg`` apart. ``"auto"`` chooses from the power spectrum.""",
    "noverlap": "int, optional\nThe samples that successive segments share, by default half.",
    "nfft": (
        "int, optional\nThe length to which a segment is padded with zeros, by default `nperseg`."
    ),
    "detrend": """{"constant", "linear", False} or callable, default "constant"
What is taken off each segment, as in `scipy.signal.welch`.""",
    "center": """bool, default False
Take the mean segment off every segment. With `epochs` that is the evoked response.""",
    "scaling": """{"density", "spectrum"}, default "density"
A density of order p is two-sided, and is divided by ``fs**(p-1) * sum(window**p)``. A spectrum
is divided by ``sum(window)**p``.""",
    "axis": "int or str, default -1\nThe axis of time.",
    "epochs": """int or str, optional
The axis that holds trials. Their segments are pooled, and none straddles two.""",
    "picks": """list, slice or mask, optional
The channels to use, by index or by name; for MNE also by type, or ``"all"``.""",
    "smooth": """int or array_like, default 1
A width w averages over the bins from ``-(w // 2)`` to ``w - 1 - w // 2`` on each axis. Weights,
in one row for all axes or in a full array, are divided by their sum.""",
    "step": (
        "int, default 1\nKeep only the bins that are multiples of it. Their values do not change."
    ),
    "bands": """list of (low, high), optional
The frequencies to keep on each axis, ends included, in the units of `fs`.""",
    "domain": """{"principal", "unaliased", "full"}, optional
Values outside it are NaN. ``"principal"`` is ``f1 >= f2 >= 0`` with the sum up to ``fs / 2``, and
is the default for one real signal without `bands`. Otherwise the default is ``"unaliased"``, which
allows any order and sign. ``"full"`` keeps every bin.""",
    "nan_policy": """{"raise", "omit", "split"}, default "raise"
What to do at a NaN or an infinity. ``"omit"`` drops the segments that hold one. ``"split"``
starts the segments afresh in each unbroken stretch.""",
    "poisson": """bool, default False
For counts, under ``window="boxcar"``: take off the bispectrum of their own noise.""",
    "dtype": """{"float32", "float64"}, optional
The working precision. It is single by default only for input in single precision.""",
    "backend": """{"auto", "cuda", "cpu", "numpy"}, default "auto"
Where to compute. A named backend never falls back to another.""",
    "workers": "int, optional\nThe number of threads, by default one for each core.",
    "max_memory": "int, optional\nThe bytes of working memory, besides the input and the result.",
    "out": (
        "array_like, optional\nAn array to take the values, such as a memory map or a Zarr array."
    ),
    "progress": "bool, default False\nShow a progress bar.",
    "norm": """{"kim-powers", "haubrich", "hagihira", "threenorm"}
The denominator; see `bicoherence`.""",
    "null": """{"gaussian", "robust", "blocks"}
What the p-values test against. ``"gaussian"`` is steady Gaussian noise. ``"robust"`` allows for
bursts and changes of loudness. ``"blocks"`` also allows for unrelated narrow modes.""",
    "stderr": "bool, default False\nAlso estimate each value's standard error.",
    "frame": "int\nThe samples in a frame. Each frame is estimated by itself.",
    "hop": "int, optional\nThe samples from one frame to the next, by default half a frame.",
    "triples": """list of three channels each, optional
Channels of `x`, by index or by name, for the cross form. Each is transformed once, and the
result's first axis runs over the triples.""",
    "pairs": """list of two channels each, optional
Channels of `x`, by index or by name. By default, all pairs.""",
    "antisymmetric": """bool, default False
Take off what one source that reaches both channels would give.""",
    "order": "int\nThe number of factors in the product: 3 for a bispectrum, 4 for a trispectrum.",
    "cumulant": "bool\nAt order 4, take off the part that Gaussian noise would give.",
    "band": "(low, high), optional\nThe frequencies to use. By default, all up to ``fs / 2``.",
    "maxlag": "int\nThe largest lag, in samples.",
    "unbiased": (
        "bool, default False\nDivide each sum by its number of terms, and not by `nperseg`."
    ),
    "resolution": """float, optional
The frequencies are its multiples. By default there are 64 up to the Nyquist frequency.""",
    "cycles": """float, default 6
A wavelet's frequency over the width of its spectrum. Fewer follow faster changes.""",
    "coefficients": "array_like\nComplex Fourier coefficients, as ``[..., epoch, bin]``.",
    "onesided": """bool, default True
Whether the bins are in the order of `numpy.fft.rfft`, or else in that of `numpy.fft.fft`.""",
    "freqs": """array_like, optional
The frequencies of coefficients that were cropped, or that lie on any grid. The third factor is
found by frequency, and a point that lacks it is NaN.""",
}
"""Each has its type on the first line."""
