"""The one cubic that paths between samples are made of."""

from typing import Any

from mirror_calibration.geometry.arrays import Floats


def cubic_hermite(share: Floats, rise: Any, leaving: Any, arriving: Any) -> tuple[Any, Any]:
    """The value and slope at `share` of the cubic from 0 to `rise` with those slopes at its ends."""
    square = 3 * rise - 2 * leaving - arriving
    cube = leaving + arriving - 2 * rise
    value = share * (leaving + share * (square + share * cube))
    return value, leaving + share * (2 * square + 3 * share * cube)
