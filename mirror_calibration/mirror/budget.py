"""The error budget: how much of the pose's covariance comes from each source, and what would help."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from mirror_calibration.estimation.verdict import Tolerance
from mirror_calibration.geometry.arrays import Floats
from mirror_calibration.measurement.chain import INTRINSICS
from mirror_calibration.measurement.equipment_priors import PRINT
from mirror_calibration.mirror.equipment import GLASS

_OF_PRIORS = {"lens": INTRINSICS, "mirror": GLASS, "print": PRINT}
_ADVICE = {
    "views": "Add views with the mirror closer and tilted further, up, down, left and right.",
    "lens": "Most of that is from the lens: bring the target into every corner of the image, with "
    "the mirror both near and far.",
    "mirror": "Most of that is from the mirror's shape: hold it both near and far, or use a flatter "
    "one, of thicker glass, and say so in curvature_sigma.",
    "print": "Most of that is from the print: glue it to something flat, measure it both ways, and "
    "say how well in print_sigma. For loose markers, measure their places and give layout_sigma.",
    "odometry": "Drive further, weaving to and from the mirror.",
    "height": "That comes from the height, which driving cannot improve: measure it more precisely, "
    "and say so in height_sigma, or bring the floor sheet closer.",
    "ruler": "That comes from the target's pose, which more views cannot improve: measure it more "
    "precisely, and say so in pose_sigma or mark_sigma.",
}
# Of the sigma that views cannot shrink. Below this, endless views would gain 12% at most.
_MAX_VIEWS_SHARE = 0.5


def by_source(covariance: Floats, of_terms: Mapping[str, Floats]) -> dict[str, Floats]:
    """A fit's covariance, as the share of each prior on the equipment, and the views' for the rest."""
    size = len(covariance)
    parts = {
        name: of_terms.get(f"{block} prior", np.zeros((size, size)))[:size, :size]
        for name, block in _OF_PRIORS.items()
    }
    return {"views": covariance - sum(parts.values()), **parts}


@dataclass(frozen=True, eq=False)
class Budget:
    """`parts` are covariances in the base frame, by source."""

    parts: Mapping[str, Floats]
    tolerance: Tolerance

    @property
    def total(self) -> Floats:
        return np.sum(list(self.parts.values()), axis=0)

    @property
    def largest(self) -> str:
        """On the axis that is worst for its tolerance."""
        axis = self._ratios(self.total).argmax()
        return max(self.parts, key=lambda name: self.parts[name][axis, axis])

    @property
    def advice(self) -> str:
        return _ADVICE[self.largest]

    @property
    def has_enough_views(self) -> bool:
        """Their part is within tolerance, and shrinking it would hardly make a result good."""
        views = self._ratios(self.parts["views"] + self.parts.get("odometry", 0))
        rest = self._ratios(self.total) - views
        settled = (views + rest <= 1) | (views <= _MAX_VIEWS_SHARE**2 * rest)
        return bool((views <= 1).all() and (settled.all() or (rest >= 1).any()))

    @property
    def details(self) -> dict[str, dict[str, float]]:
        """Each source's largest sigma, in metres and radians."""
        entries = {}
        for name, part in self.parts.items():
            worst = np.sqrt(np.diag(part).clip(0)).reshape(2, 3).max(axis=1).round(7).tolist()
            entries[name] = dict(zip(("position", "rotation"), worst, strict=True))
        return entries

    def _ratios(self, covariance: Floats) -> Floats:
        return np.diag(covariance) / self.tolerance.per_axis**2
