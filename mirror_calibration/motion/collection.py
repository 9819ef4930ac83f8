"""Views as they arrive, in bounded memory: the same for a live drive and its bag."""

from bisect import bisect_left
from collections.abc import Callable

import numpy as np

from mirror_calibration.measurement.odometry import Odometry, corrections
from mirror_calibration.model.observations import Observations
from mirror_calibration.model.trajectory import Trajectory
from mirror_calibration.motion.options import MAX_VIEWS


def keep_view(
    views: list[Observations],
    view: Observations,
    odometry: Callable[[], Trajectory | None],
    offset: float,
) -> bool:
    """Put it among `views` in time order, unless its stamp is there: a looping bag counts once.

    Of twice as many as a solve uses, those spread best over the drive are kept.
    """
    place = bisect_left(views, view.stamp[0], key=lambda other: other.stamp[0])
    if place < len(views) and views[place].stamp[0] == view.stamp[0]:
        return False
    views.insert(place, view)
    if len(views) >= 2 * MAX_VIEWS:
        stamps = np.array([other.stamp[0] for other in views])
        if driven := odometry():
            chosen = Odometry(driven).path(stamps, corrections(offset=offset)).spread(MAX_VIEWS)
            views[:] = [views[index] for index in chosen]
        else:
            del views[:MAX_VIEWS]
    return True
