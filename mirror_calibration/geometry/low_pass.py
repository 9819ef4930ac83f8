"""A low-pass filter without delay, for samples at any times."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mirror_calibration.geometry.arrays import Floats

_ORDER = 6  # steep, so that slower motion keeps its size
_JUMP = 10  # times the roughness that one sample in twenty has


def low_pass(times: Floats, values: NDArray[Any], width: float) -> NDArray[Any]:
    """Real or complex `values` (N,). The gain is a half at a period of 2 pi `width` samples.

    The ends and any jumps stay as they are.
    """
    if not width:
        return values
    spans, rises = np.diff(times), np.diff(values)
    period = spans[spans <= np.quantile(spans, 0.99)].mean()  # gaps apart
    padded = np.pad(rises / np.maximum(spans, period), 2, mode="reflect")
    around = np.lib.stride_tricks.sliding_window_view(padded, 5)
    rough = rises - np.sort(around, axis=1)[:, 2] * np.maximum(spans, period)
    jumped = np.abs(rough) > _JUMP * np.quantile(np.abs(rough), 0.95)
    kept = np.append(0, np.cumsum(rough * jumped))
    kept = kept + np.interp(times, times[[0, -1]], (values - kept)[[0, -1]])

    count = min(round((times[-1] - times[0]) / period), 4 * len(times))
    grid = np.linspace(times[0], times[-1], count + 1)
    even = np.interp(grid, times, values - kept)
    spectrum = np.fft.fft(np.concatenate([even, -even[-2:0:-1]]))
    spectrum /= 1 + (2 * np.pi * width * np.fft.fftfreq(2 * count)) ** _ORDER
    smooth = np.interp(times, grid, np.fft.ifft(spectrum)[: count + 1])
    return kept + (smooth if np.iscomplexobj(values) else smooth.real)
