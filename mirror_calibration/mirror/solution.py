"""A maximum-likelihood fit of some views, and what it says about each of them.

A bent mirror moves a view's pixels together, so tests are scaled by whole views' `misfits`.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mirror_calibration.estimation.noise import MIN_NOISE_PX, OneLevel
from mirror_calibration.estimation.problem import Member, Poses, State
from mirror_calibration.estimation.robust import solve_robustly
from mirror_calibration.estimation.significance import is_significant
from mirror_calibration.estimation.solver import Fit, solve
from mirror_calibration.estimation.uncertainty import Uncertainty, fit_uncertainty
from mirror_calibration.estimation.verdict import Tolerance
from mirror_calibration.findings import Finding
from mirror_calibration.geometry.arrays import Floats, Ints, Mask, group_medians, group_sums, norm
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.measurement.chain import INTRINSICS, PIXELS
from mirror_calibration.measurement.intrinsics import check_intrinsics
from mirror_calibration.measurement.pnp import view_pose_term
from mirror_calibration.mirror.equipment import Effects, Equipment
from mirror_calibration.mirror.problem import CAMERA, Arrangement, mirror_term
from mirror_calibration.mirror.views import ReflectedViews


@dataclass(frozen=True, eq=False)
class MirrorSolution:
    """The fit's term `pixels` has the rows of `views`. `point` is as for `mirror_term`.

    Without `equipment`, all is taken as exact. `persistence` is for how many views an error lasts.
    """

    views: ReflectedViews
    fit: Fit
    point: Ints | None = None
    equipment: Equipment | None = None
    persistence: float = 1.0

    @classmethod
    def of_points(
        cls,
        views: ReflectedViews,
        state: State,
        point: Ints,
        fixed: Mask,
        used: Mask | None = None,
        min_noise: float = MIN_NOISE_PX,
        equipment: Equipment | None = None,
        *,
        plain_first: bool = False,
    ) -> "MirrorSolution":
        """Bundle adjustment, in which the numbers of the block `points` move unless `fixed`.

        With `equipment`, the fixed points are the print's. `plain_first` is for a rough `state`, from
        which a robust loss would take good rows for outliers.
        """
        term, priors = mirror_term(views, point), []
        if equipment:
            term = Effects(equipment.shape, views, state, fixed[point, 0]).term(point)
            priors = equipment.prior_terms()
        term = replace(term, weights=None if used is None else used * 1.0)
        if plain_first:
            plain = replace(term, weights=term.used / min_noise**2)
            state = solve(state, [plain, *priors], fixed={"points": fixed}).state
        noise = {PIXELS: OneLevel.at(state, term, min_noise)}
        fit = solve_robustly(state, [term, *priors], noise, {"points": fixed}).fit
        persistence = equipment.errors.persistence if equipment else 1.0
        views = replace(views, points=fit.state["points"].value[point])
        return cls(views, fit, point, equipment, persistence)

    @property
    def target_T_camera(self) -> Pose:
        return self.fit.state["camera"].value[0]

    @cached_property
    def camera(self) -> Camera:
        given = self.views.camera
        return given.corrected(self.fit.state[INTRINSICS].value[0]) if self.equipment else given

    @cached_property
    def arrangement(self) -> Arrangement:
        return Arrangement.of_state(self.fit.state, self.views)

    @property
    def inliers(self) -> Mask:
        return self.fit.term(PIXELS).used

    @property
    def errors(self) -> Floats:
        return self.fit.errors_of(PIXELS)

    @property
    def pixel_weight(self) -> float:
        """What a squared pixel adds to the fit's cost."""
        weights = self.fit.term(PIXELS).weights
        return 1.0 if weights is None else float(weights.max())

    @cached_property
    def uncertainty(self) -> Uncertainty:
        """Of `target_T_camera`."""
        return self._uncertainty(self.fit, CAMERA)

    def check_intrinsics(self, tolerance: Tolerance) -> tuple[Floats, list[Finding]]:
        """The bias of `target_T_camera`, and any finding."""
        return check_intrinsics(
            self.fit,
            mirror_term(self.views, self.point, free_lens=True),
            self.views.camera,
            CAMERA,
            tolerance,
            lambda freed: self._uncertainty(freed, (INTRINSICS, 0)).covariance,
        )

    def needs_two_poses(self, reduction: float, deviate: float) -> bool | None:
        """An F test of the cost reduction with a second camera pose; None if views are too few."""
        if (dof := self.misfit_dof - 6) < 6:
            return None
        variance = max((self.misfits.sum() - reduction) / dof, self.uncertainty.noise**2)
        return is_significant(reduction / variance / self.persistence, 6, deviate, dof)

    def _uncertainty(self, fit: Fit, member: Member) -> Uncertainty:
        views, equipment = self.views, self.equipment
        nuisance, held = (equipment.members, equipment.errors.held) if equipment else ([], 0)
        found = fit_uncertainty(fit, member, PIXELS, views.pixels, views.view, nuisance, held)
        return found.persisting(self.persistence)

    @cached_property
    def view_errors(self) -> Floats:
        """Each view's median pixel error, over all its rows."""
        return group_medians(norm(self.errors), self.views.view, len(self.views))

    @cached_property
    def misfits(self) -> Floats:
        """The cost reduction (V,) in px^2 if a view had a pose of its own, to first order."""
        views, inliers = self.views, self.inliers
        view = views.view[inliers]
        term = view_pose_term(views.camera, views.points[inliers], views.pixels[inliers], view)
        own = solve({"views": Poses(self.arrangement.images())}, [term], max_iterations=0)
        residuals, (jacobian,) = own.linearizations[0]
        step = own.step()[0]["views"][view]
        return group_sums(-np.einsum("mki,mi,mk->m", jacobian, step, residuals), view, len(views))

    @property
    def misfit_dof(self) -> int:
        return 6 * len(self.uncertainty.views) - self.fit.unknowns
