"""Whether the base's poses agree with each other, which checks the hand's poses and the mount.

A base may drive between images, but it stays on its floor. So only scatter in its height and tilt
is a finding, unless a known slip accounts for the rest.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mirror_calibration.estimation.significance import CERTAIN, LIKELY, chi_square_limit
from mirror_calibration.estimation.slips import Slip, slip_that_fits
from mirror_calibration.estimation.verdict import Tolerance
from mirror_calibration.findings import Finding
from mirror_calibration.geometry.arrays import Floats
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.geometry.rotations import nearest_rotation

# An arm's own errors and an uneven floor are in no sigma. This share of the tolerance is allowed them.
_UNMODELLED = 0.5
_OFF_THE_FLOOR = [2, 3, 4]  # z, roll and pitch
# A slip is named where undoing it leaves this share of the scatter, or less.
_MAX_UNEXPLAINED = 0.2


@dataclass(frozen=True)
class Repeatability:
    """The RMS scatter of the target in the base: the whole chain's error, if the base stood still."""

    metres: float
    radians: float

    @classmethod
    def of(cls, target_T_bases: Pose) -> "Repeatability":
        poses = target_T_bases.inverse()
        errors = poses.minus(
            Pose(nearest_rotation(poses.rotation.sum(axis=0)), poses.xyz.mean(axis=0))
        )
        return cls(*np.sqrt(np.square(errors).mean(axis=0).reshape(2, 3).sum(axis=1)).tolist())

    def __str__(self) -> str:
        return f"{self.metres * 1e3:.1f} mm and {np.degrees(self.radians):.2f} degrees"

    def in_tolerances(self, tolerance: Tolerance) -> float:
        return max(self.metres / tolerance.position, self.radians / tolerance.rotation)


def judge_scatter(
    target_T_bases: Pose,
    covariances: Floats,
    misreadings: Sequence[Slip],
    tolerance: Tolerance,
) -> tuple[list[Finding], list[str]]:
    """Findings and notes. `misreadings` are the same poses with a slip undone."""
    scatter = Repeatability.of(target_T_bases)
    deviations = _normalised_deviations(target_T_bases, covariances, tolerance)
    if _consistent(deviations):
        return [], [f"Repeatability: the images agree on the base to {scatter} (RMS scatter)."]

    stated = f"The base's poses scatter by {scatter} (RMS) between images"
    if slip := slip_behind_scatter(target_T_bases, misreadings, tolerance):
        return [slip.amended(before=f"{stated}.")], []
    if not _consistent(deviations[:, _OFF_THE_FLOOR]):
        return [
            Finding(
                "inconsistent_poses",
                f"{stated}, in height or tilt too, which driving on a flat floor does not explain. Check "
                "the hand's poses (the hand in the base, in metres and radians, quaternions as x, y, "
                "z, w, each with its own image) and the camera's pose in the hand.",
            )
        ], []
    return [], [
        f"{stated}, all along the floor, as when it drives. If it stood still, that is an error in "
        "the hand's poses or the camera's pose in the hand."
    ]


def slip_behind_scatter(
    poses: Pose, misreadings: Sequence[Slip], tolerance: Tolerance
) -> Finding | None:
    """The slip without which these poses of the base would agree."""

    def misfit(each: Pose) -> float:
        return max(Repeatability.of(each).in_tolerances(tolerance), _UNMODELLED / 2)

    slip = slip_that_fits(misreadings, misfit, 2 * _MAX_UNEXPLAINED * misfit(poses))
    return slip.finding if slip else None


def _normalised_deviations(bases: Pose, covariances: Floats, tolerance: Tolerance) -> Floats:
    """Each pose (N, 6) less their median, in sigmas, along the axes of the best-determined one."""
    best = int(np.einsum("nii->n", covariances[:, 3:, 3:]).argmin())
    moves, axes = bases[best].inverse() @ bases, np.kron(np.eye(2), bases.rotation[best])
    # Tilt is taken from the z axis alone, so that it does not depend on the heading.
    up, ahead = moves.rotation[:, :, 2], moves.rotation[:, :, 0]
    tilts = np.arctan2(up[:, [1, 0]] * [-1, 1], up[:, 2:])
    changes = np.column_stack([moves.xyz, tilts, np.arctan2(ahead[:, 1], ahead[:, 0])])
    variances = np.einsum("nii->ni", axes.T @ covariances @ axes)
    variances = variances + (_UNMODELLED * tolerance.per_axis) ** 2
    # The floor's slope is known no better than that pose's tilt.
    variances[:, 2] += variances[best, 3:5].max() * np.square(moves.xyz[:, :2]).sum(axis=1)
    return (changes - np.median(changes, axis=0)) / np.sqrt(variances)


def _consistent(deviations: Floats) -> bool:
    """A chi-square test of each axis over all the images, and a test of each image."""
    squares = np.square(deviations)
    together = squares.sum(axis=0).max() <= chi_square_limit(len(squares) - 1, LIKELY)
    return bool(together and squares.max() <= CERTAIN**2)
