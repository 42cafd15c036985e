"""Sums of lagged products, by the fast Fourier transform."""

import numpy as np
from scipy import fft

from uline.numerics.arrays import Array


def lagged_products(later: Array, whole: Array) -> Array:
    """[lag, ...]: Σ x(n) x(n - lag) over the rows n of `later`, and over the last axis, that of the copies.

    `whole` ends with `later`. The rows that it has before those set the greatest lag.
    """
    lags, length = len(whole) - len(later), fft.next_fast_len(len(whole), real=True)
    spectrum = (fft.rfft(whole, length, axis=0) * fft.rfft(later, length, axis=0).conj()).sum(axis=-1)
    return np.asarray(fft.irfft(spectrum, length, axis=0)[lags::-1])
