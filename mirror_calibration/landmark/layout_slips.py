"""The usual slips in the poses of a target's markers."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mirror_calibration.estimation.slips import slip_that_fits, usual_slips
from mirror_calibration.findings import Finding
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.landmark.initialize import candidate_poses
from mirror_calibration.measurement.feature_residuals import reproject
from mirror_calibration.measurement.feature_rows import FeatureRows
from mirror_calibration.model.target import Markers

_RICHEST_VIEWS = 2
# Shares of the target's size in the image.
_ROUGH, _MAX_MISFIT = 0.01, 0.08


def layout_slip(pattern: Markers, views: Sequence[FeatureRows], seed: int) -> Finding | None:
    """The slip that makes the views fit, if one does. A row's `feature` is its place in the model."""
    typed = Pose.stack([marker.target_T_marker for marker in pattern.markers.values()])
    richest = sorted(views, key=len)[-_RICHEST_VIEWS:]
    if not richest or len(richest[0]) <= 4:
        return None

    def misfit(poses: Pose) -> float:
        shares = []
        for rows in richest:
            anchor = (poses @ typed.inverse())[rows.feature // 4].apply(rows.anchor)
            rows = replace(rows, anchor=anchor)
            size = np.sqrt(rows.pixel.var(axis=0).sum()) + 1e-9
            found = candidate_poses(rows, seed)[0]
            distances = np.minimum(reproject(rows, found[:, None]).distance / size, 1)
            shares.append(distances.mean(axis=1).min(initial=1))
        return _ROUGH + float(np.mean(shares))

    as_given = min(misfit(typed), 2 * _MAX_MISFIT)
    slip = slip_that_fits(usual_slips(typed, "the markers' poses"), misfit, as_given)
    return slip.finding if slip else None
