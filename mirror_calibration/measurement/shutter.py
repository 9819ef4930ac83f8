"""A rolling shutter exposes each row at its own time, and so sees a moving mirror in many poses."""

import numpy as np

from mirror_calibration.geometry.arrays import Floats, Mask, transposed

MAX_FRAME_GAP = 0.25  # seconds: a hand's motion cannot be followed across more
_NEIGHBOURS = np.arange(-2, 3)


def between_frames(stamps: Floats) -> Mask:
    """Which views, in time order, have a frame of the same video on either side."""
    close = _close(stamps)
    return np.append(False, close) & np.append(close, False)


def rates_of_change(stamps: Floats, times: Floats, values: Floats) -> Floats:
    """The derivatives of `values` (V, d) at `times`, by a polynomial through neighbouring frames.

    They are zero for a view that is not `between_frames`.
    """
    run = np.append(0, np.cumsum(~_close(stamps)))
    window = np.arange(len(stamps))[:, None] + _NEIGHBOURS
    inside = window.clip(0, len(stamps) - 1)
    used = (window == inside) & (run[inside] == run[:, None]) & between_frames(stamps)[:, None]
    delays = np.where(used, times[inside] - times[:, None], 0)
    unit = np.maximum(np.abs(delays).max(axis=1), 1e-9)[:, None]
    powers = (delays / unit)[..., None] ** np.arange(1, 5)
    # Where neighbours are missing, the highest powers give way first.
    normal = transposed(powers) @ powers + np.diag([1e-12, 1e-9, 1e-6, 1e-3])
    changes = transposed(powers) @ (values[inside] - values[:, None])
    return np.linalg.solve(normal, changes)[:, 0] / unit


def _close(stamps: Floats) -> Mask:
    gaps = np.diff(stamps)
    return (gaps > 0) & (gaps <= MAX_FRAME_GAP)
