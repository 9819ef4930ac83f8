"""Whether views from before a crash still show the camera where it is now."""

from collections.abc import Sequence

import numpy as np

from mirror_calibration.estimation.significance import LIKELY
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.mirror.calibrate import calibrate_mirror
from mirror_calibration.mirror.joint import with_equipment_removed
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
    solution = with_equipment_removed(solution) if solution.equipment else solution
    is_new = np.isin(solution.views.names, new_names)[solution.uncertainty.index]
    if is_new.all() or not is_new.any():  # the rest repeat these, or are of no use
        return True
    reduction = float(solution.uncertainty.views.split_gains(is_new[None])[0])
    differ = solution.needs_two_poses(reduction, LIKELY)
    return None if differ is None else not differ
