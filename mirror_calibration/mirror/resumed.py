"""Whether views from before a crash still show the camera where it is now."""

from collections.abc import Sequence

import numpy as np

from mirror_calibration.estimation.significance import LIKELY, chi_square_limit
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.mirror.calibrate import calibrate_mirror
from mirror_calibration.mirror.options import MirrorOptions
from mirror_calibration.mirror.refine import DISAGREES, END_FOR_END
from mirror_calibration.model.observations import Observations
from mirror_calibration.model.target import Target

# A view tests three of the pose's six numbers, and fewer views than this leave some untested.
MIN_CONFIRMING_VIEWS = 3


def views_agree(
    camera: Camera,
    target: Target,
    old: Sequence[Observations],
    new: Sequence[Observations],
    options: MirrorOptions,
) -> bool | None:
    """By a likelihood-ratio test of one pose for both against one for each; None if undecided."""
    joint = calibrate_mirror(camera, target, Observations.concatenate([*old, *new]), options)
    if not joint.solution or not joint.result.transforms:
        apart = (
            calibrate_mirror(camera, target, Observations.concatenate(v), options)
            for v in (old, new)
        )
        return False if any(each.result.transforms for each in apart) else None
    old_names, new_names = ([str(view.image[0]) for view in views] for views in (old, new))
    for names in (old_names, new_names):
        outliers = [joint.result.rejected.get(name) in (DISAGREES, END_FOR_END) for name in names]
        if np.mean(outliers) >= 0.5:
            return False

    solution = joint.solution
    influence = solution.uncertainty.views
    is_new = np.isin(solution.views.names, new_names)[influence.index]
    freedom = solution.misfit_freedom - 6
    if freedom < 6:
        return None
    if is_new.all() or not is_new.any():  # the rest repeat these, or are of no use
        return True
    gain = sum(
        float(influence.leave_out(influence.shares[part].sum(0), influence.drags[part].sum(0))[1])
        for part in (is_new, ~is_new)
    )
    variance = max((solution.misfits.sum() - gain) / freedom, solution.uncertainty.noise**2)
    return bool(gain <= chi_square_limit(6, LIKELY) * (1 + 6 / freedom) * variance)
