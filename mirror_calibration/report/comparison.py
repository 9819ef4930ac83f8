"""Whether two calibrations of one camera differ by more than their uncertainty."""

from dataclasses import dataclass, replace

import numpy as np

from mirror_calibration.errors import InputError
from mirror_calibration.estimation.significance import LIKELY, chi_square_limit
from mirror_calibration.formats.documents import Section
from mirror_calibration.geometry.arrays import Floats, norm
from mirror_calibration.geometry.pose import Pose, composed_covariance
from mirror_calibration.model.result import Result, Transform
from mirror_calibration.report.change import distance_text


@dataclass(frozen=True, eq=False)
class Difference:
    """`change` (6,) and its `sigma` are zero on axes that either result did not observe."""

    name: str
    change: Floats
    sigma: Floats
    moved: bool

    def __str__(self) -> str:
        size = distance_text(float(norm(self.change[:3])), float(norm(self.change[3:])))
        if self.moved:
            return f"{self.name}: MOVED by {size}, more than the uncertainty explains"
        return (
            f"{self.name}: no sign of movement; {size} apart. A move under about "
            f"{3e3 * self.sigma[:3].max():.1f} mm or "
            f"{3 * np.degrees(self.sigma[3:].max()):.2f} degrees could go unnoticed"
        )


def compare(before: Result, after: Result) -> list[Difference]:
    """Transforms are paired by their frames.

    An error in the target's pose moves both alike, so where they used the same one it is left out.
    """
    earlier = {(t.parent, t.child, t.image): t for t in before.transforms}
    pairs = [
        (earlier[key], t)
        for t in after.transforms
        if (key := (t.parent, t.child, t.image)) in earlier
    ]
    if not pairs:
        frames = [
            ", ".join(f"{t.child} in {t.parent}" for t in r.transforms[:3]) or "none"
            for r in (before, after)
        ]
        raise InputError(
            f"the results share no transform: one has {frames[0]}, the other {frames[1]}"
        )
    if _share_target_pose(before, after):
        pairs = [(_without_ruler(a, before), _without_ruler(b, after)) for a, b in pairs]
    return [_difference(*pair) for pair in pairs]


def _target_pose(result: Result) -> tuple[Pose, Floats] | None:
    """The pose and its covariance, as `Target.pose_details` stores them."""
    if "target_pose" not in result.details:
        return None
    entry = Section(result.details["target_pose"], "details.target_pose")
    sigma = entry.array("sigma", 6)
    correlation = entry.array("correlation", 6, 6) if "correlation" in entry else np.eye(6)
    return entry.pose("sigma", "correlation"), correlation * np.outer(sigma, sigma)


def _share_target_pose(before: Result, after: Result) -> bool:
    first, second = _target_pose(before), _target_pose(after)
    return bool(first and second and np.abs(first[0].minus(second[0])).max() < 1e-9)


def _without_ruler(transform: Transform, result: Result) -> Transform:
    stored = _target_pose(result)
    assert stored
    pose, covariance = stored
    of_ruler = composed_covariance(
        pose, covariance, pose.inverse() @ transform.pose, np.zeros((6, 6))
    )
    rest = transform.covariance - of_ruler
    return replace(transform, covariance=rest) if np.linalg.eigvalsh(rest)[0] > 0 else transform


def _difference(before: Transform, after: Transform) -> Difference:
    seen = before.observed & after.observed
    change, covariance = after.pose.minus(before.pose) * seen, before.covariance + after.covariance
    chi_square = change[seen] @ np.linalg.solve(
        covariance[np.ix_(seen, seen)] + 1e-18 * np.eye(seen.sum()), change[seen]
    )
    moved = bool(chi_square > chi_square_limit(int(seen.sum()), LIKELY))
    return Difference(
        f"{after.child} in {after.parent}", change, np.sqrt(np.diag(covariance)) * seen, moved
    )
