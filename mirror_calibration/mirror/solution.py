"""A maximum-likelihood fit of some views, and what it says about each of them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mirror_calibration.estimation.problem import Poses
from mirror_calibration.estimation.robust import kept_rows
from mirror_calibration.estimation.solver import Fit, solve
from mirror_calibration.estimation.uncertainty import Uncertainty, fit_uncertainty
from mirror_calibration.estimation.view_poses import view_pose_term
from mirror_calibration.geometry.arrays import Floats, Mask, dot, group_medians, group_sums, norm
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.mirror.projection import CAMERA, Arrangement
from mirror_calibration.mirror.views import Views


@dataclass(frozen=True, eq=False)
class Solution:
    views: Views
    fit: Fit

    @property
    def target_T_camera(self) -> Pose:
        return self.fit.state["camera"].value[0]

    @cached_property
    def arrangement(self) -> Arrangement:
        return Arrangement.of_state(self.fit.state, self.views)

    @property
    def kept(self) -> Mask:
        return kept_rows(self.fit)

    @cached_property
    def uncertainty(self) -> Uncertainty:
        """Of `target_T_camera`."""
        return fit_uncertainty(self.fit, [CAMERA], self.views.pixels, self.views.view)

    @cached_property
    def view_errors(self) -> Floats:
        """Each view's median pixel error, over all its rows."""
        return group_medians(norm(self.fit.residuals[0]), self.views.view, len(self.views))

    @cached_property
    def misfits(self) -> Floats:
        """The cost that each view would shed if it had a pose of its own, to first order."""
        views, kept = self.views, self.kept
        view = views.view[kept]
        term = view_pose_term(views.camera, views.points[kept], views.pixels[kept], view)
        own = solve({"views": Poses(self.arrangement.images())}, [term], max_iterations=0)
        residuals, (jacobian,) = own.linearizations[0]
        change = np.einsum("mki,mi->mk", jacobian, own.step()[0]["views"][view])
        return group_sums(-dot(change, residuals), view, len(views))

    @property
    def misfit_freedom(self) -> int:
        return 6 * len(self.uncertainty.views.index) - self.fit.unknowns
