"""What a rig's result holds beside its transforms."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mirror_calibration.measurement.equipment_priors import PRINT
from mirror_calibration.mirror.equipment import GLASS, READOUT
from mirror_calibration.mirror.equipment_found import UNKNOWNS, intrinsics_offset
from mirror_calibration.mirror.rig.model import Rig, view_name
from mirror_calibration.mirror.rig.problem import SCALE
from mirror_calibration.mirror.rig.solution import RigSolution
from mirror_calibration.mirror.solution import MirrorSolution
from mirror_calibration.model.result import Transform


def transform_entry(transform: Transform) -> dict[str, Any]:
    return {
        "parent": transform.parent,
        "child": transform.child,
        "xyz": transform.pose.xyz.tolist(),
        "quaternion_xyzw": transform.pose.quaternion.tolist(),
        "covariance": transform.covariance.ravel().tolist(),
    }


def rig_details(
    rig: Rig, solution: RigSolution, seen: Mapping[int, MirrorSolution]
) -> dict[str, Any]:
    links = {share.link.number: share.link for share in solution.problem.shares}
    recordings = []
    wrong: dict[str, list[str]] = {}
    for number, recording in enumerate(rig.recordings):
        entry: dict[str, Any] = {"camera": recording.camera, "target": recording.target}
        entry |= {"mirrors": recording.mirrors, "views": 0}
        if own := seen.get(number):
            rms = np.sqrt(np.square(own.errors[own.inliers]).sum() / own.inliers.sum())
            entry |= {"views": links[number].views, "rms_px": round(float(rms), 4)}
            if own.equipment:
                offset = intrinsics_offset(rig.cameras[recording.camera], own)
                entry["intrinsics_off_px"] = round(offset, 3)
            features = recording.rows.feature[own.views.source]
            for row in np.flatnonzero(~own.inliers):
                name = view_name(number, own.views.names[own.views.view[row]])
                wrong.setdefault(name, []).append(str(features[row]))
        recordings.append(entry)
    details = {"views": sum(link.views for link in links.values()), "recordings": recordings}
    return details | {"rejected_points": wrong, "equipment": _equipment(solution)}


def _equipment(solution: RigSolution) -> dict[str, Any]:
    """The value and sigma of each unknown but the intrinsics, which have files of their own."""
    names = {SCALE: ("error",), **{kind: UNKNOWNS[kind] for kind in (PRINT, GLASS, READOUT)}}
    return {
        " ".join(block.split()): {
            name: {"value": float(f"{value:.7g}"), "sigma": float(f"{sigma:.3g}")}
            for name, value, sigma in zip(
                names[kind], solution.fit.state[block].value[0], solution.sigma(block), strict=False
            )
        }
        for block in solution.problem.priors
        if (kind := block.split()[0]) in names
    }
