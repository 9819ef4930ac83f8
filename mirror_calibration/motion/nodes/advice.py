"""What to drive next. No sigmas are known before the solve, so it goes by the motion alone."""

import numpy as np

from mirror_calibration.measurement.floor_coverage import FloorCoverage
from mirror_calibration.report.advice import Advice

# What gives a good answer with a usual camera and target.
_SWING, _REACH, _OFF_CENTRE, _VIEWS = np.radians(35), 0.5, 0.3, 100


def drive_advice(coverage: FloorCoverage, views: int) -> Advice:
    shares = {
        "Turn left and right, keeping the target in sight.": coverage.swing / _SWING,
        "Drive forwards and back, over half a metre.": coverage.reach / _REACH,
        "Drive straight, then curve the other way.": coverage.off_centre / _OFF_CENTRE,
        "Keep weaving, forwards and back.": views / _VIEWS,
    }
    lacking = [instruction for instruction, share in shares.items() if share < 1]
    if not lacking:
        return Advice("That may be enough: solve now.", views, "ready", service="solve")
    progress = float(np.minimum(list(shares.values()), 1).mean())
    return Advice(lacking[0], views, progress=progress, done=len(shares) - len(lacking))
