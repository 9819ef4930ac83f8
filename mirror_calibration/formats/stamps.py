"""Stamps that come with no unit: seconds, or the nanoseconds of EuRoC, ORB-SLAM3 and `rostopic`."""

import numpy as np

from mirror_calibration.errors import InputError
from mirror_calibration.geometry.arrays import Floats, Ints

_LATEST = 1e11  # the year 5138 in seconds, and 1973 in milliseconds
_DATES_IN_MICROSECONDS, _DATES_IN_NANOSECONDS = (1e15, 5e15), (1e17, 1e19)
_MIN_STEP = 1e6  # a millisecond in nanoseconds, and 12 days in seconds
_MIN_EVEN_STEPS = 10


def in_seconds(stamps: Floats) -> Floats:
    """As they are, unless they can only be nanoseconds. NaN is a missing stamp."""
    return stamps / 1e9 if _are_nanoseconds(stamps[~np.isnan(stamps)]) else stamps


def _are_nanoseconds(stamps: Floats) -> bool:
    """A date tells by its size, and a clock that started at zero by its steps."""
    latest = stamps.max(initial=0)
    if latest < _MIN_STEP or _DATES_IN_MICROSECONDS[0] < latest < _DATES_IN_MICROSECONDS[1]:
        return False
    if latest > _DATES_IN_NANOSECONDS[0]:
        return bool(
            _DATES_IN_NANOSECONDS[0] < np.median(stamps) and latest < _DATES_IN_NANOSECONDS[1]
        )
    steps = np.diff(np.unique(stamps))
    if not len(steps) or (step := np.median(steps)) < _MIN_STEP:
        return False
    even = len(steps) >= _MIN_EVEN_STEPS and np.median(np.abs(steps - step)) < step / 4
    return bool(latest > _LATEST or even)


def check_stamps(stamps: Floats, lines: Ints) -> None:
    if (too_late := np.abs(stamps) > _LATEST).any():
        row = int(too_late.argmax())
        raise InputError(
            f"line {lines[row]}: stamp {stamps[row]:.15g} is too large; stamps are in seconds, or "
            "all in nanoseconds"
        )
