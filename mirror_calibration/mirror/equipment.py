"""The print, the mirrors' glass, the lens and the shutter, as unknowns under priors.

The blocks are `print` (as `PrintShape.basis` or `LooseShape.basis`), `glass` (four numbers a mirror, as
`Bounce.glass_basis`), `intrinsics`, `readout` (seconds from the first row to the last) and `motion`:
how each view's last mirror moved in one readout, beyond what neighbouring frames tell.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mirror_calibration.estimation.priors import Prior
from mirror_calibration.estimation.problem import Member, State, Term, Vectors, prior_term
from mirror_calibration.geometry.arrays import Floats, Ints, Mask, cross, group_sums, times
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.measurement.chain import INTRINSICS, Stage, only_member
from mirror_calibration.measurement.equipment_priors import (
    EXACT,
    FOCAL_SIGMA,
    LENS_GROUPS,
    PRINT,
    diagonal_prior,
    lens_prior,
    print_prior,
)
from mirror_calibration.measurement.glass import Bounce, trace
from mirror_calibration.measurement.marker_layout import MAX_MARKERS, LooseShape, MarkerLayout
from mirror_calibration.measurement.print_shape import PrintShape
from mirror_calibration.measurement.shutter import between_frames, rates_of_change
from mirror_calibration.measurement.stages import Displacement
from mirror_calibration.mirror.options import MirrorOptions
from mirror_calibration.mirror.problem import Arrangement, mirror_term
from mirror_calibration.mirror.view_errors import ViewErrors
from mirror_calibration.mirror.views import ReflectedViews

GLASS, READOUT, MOTION = "glass", "readout", "motion"
_ASTIGMATISM = 0.35  # of the curvature's sigma
# Both priors are centred on zero, so that a front-surface mirror and a global shutter are exact.
_THICKNESS_SIGMA, _READOUT_SIGMA = 0.004, 0.03
_SWING_RADIUS = (
    0.2  # metres that a hand moves a mirror along its normal, per radian that it tilts it
)


@dataclass(frozen=True, eq=False)
class Equipment:
    """`scales` widen the groups of the `priors`. `errors` weigh the pixels against them."""

    shape: PrintShape
    priors: list[Prior]
    scales: Mapping[str, float]
    errors: ViewErrors

    @classmethod
    def expected(
        cls,
        views: ReflectedViews,
        points: Floats,
        options: MirrorOptions,
        errors: ViewErrors,
        layout: MarkerLayout | None = None,
    ) -> "Equipment":
        """For a target with those points, which are the corners of a `layout` if there is one."""
        shape = PrintShape.of(points)
        printed = print_prior(PRINT, shape, options.print_sigma)
        if layout and len(layout.numbers) <= MAX_MARKERS:
            shape = LooseShape.around(shape, layout)
            printed = printed.followed_by(layout.prior(PRINT, options.print_sigma))
        thickness = _THICKNESS_SIGMA if options.glass_thickness is None else 0
        glass = [thickness, *(options.curvature_sigma * np.array([1, _ASTIGMATISM, _ASTIGMATISM]))]
        mean = [options.glass_thickness or 0, 0, 0, 0] * views.glasses
        priors = [
            printed,
            diagonal_prior(
                GLASS, mean, glass * views.glasses, ["", *["curvature"] * 3] * views.glasses
            ),
            lens_prior(
                views.camera, FOCAL_SIGMA if options.estimate_intrinsics else options.focal_sigma
            ),
        ]
        if between_frames(views.stamps).any():
            readout = _READOUT_SIGMA if options.readout is None else 0
            priors.append(diagonal_prior(READOUT, [options.readout or 0], [readout], [""]))
        return cls(shape, priors, {}, errors)

    @property
    def layout(self) -> MarkerLayout | None:
        return self.shape.layout if isinstance(self.shape, LooseShape) else None

    @property
    def members(self) -> list[Member]:
        return [(prior.block, 0) for prior in self.priors]

    @property
    def lens_scales(self) -> dict[str, float]:
        """Those groups of the intrinsics whose priors were widened."""
        return {
            name: scale for name, scale in self.scales.items() if name in LENS_GROUPS and scale > 1
        }

    @property
    def scale_sigma(self) -> float:
        """Of the print's overall scale: the mean of two stretches, whose difference is in the block."""
        return float(self.priors[0].root[0, 0] / 2 * self.scales.get("stretch", 1.0))

    def scale_covariance(self, camera_xyz: Floats) -> Floats:
        """What the print's overall scale adds to the camera's pose (6, 6) in the target's frame."""
        shift = np.append(self.scale_sigma * (camera_xyz - self.shape.anchor), np.zeros(3))
        return np.outer(shift, shift)

    def completed(self, state: State) -> State:
        """With just the blocks that this needs, any new ones at their priors' means."""
        blocks = {prior.block: Vectors(prior.mean[None]) for prior in self.priors}
        if self.errors.motion.any():
            return {**blocks, MOTION: Vectors(np.zeros((len(self.errors.motion), 3))), **state}
        return {**blocks, **{name: block for name, block in state.items() if name != MOTION}}

    def prior_terms(self) -> list[Term]:
        terms = [prior.term(self.scales) for prior in self.priors]
        if (motion := self.errors.motion).any():
            term = prior_term(MOTION, np.zeros((len(motion), 3)), np.eye(3))
            terms.append(replace(term, sigma=np.maximum(motion, EXACT)[:, None]))
        return terms


@dataclass(frozen=True, eq=False)
class Effects:
    """The equipment's effects on some views, along the light's paths at one `state`.

    They are so small that a later change of those paths hardly changes them. `printed` (M,) marks
    the rows that show the target, where the others show the body. The last mirror's plane is its
    tangent where the light meets it, or at the view's `anchors` (V, 3) unless those are NaN.
    """

    shape: PrintShape
    views: ReflectedViews
    state: State
    printed: Mask
    anchors: Floats | None = None

    def term(self, point: Ints | None = None) -> Term:
        """`point` is as for `mirror_term`."""
        views, only = self.views, only_member(len(self.views.view))
        after: list[Stage] = [Displacement(GLASS, only, self._glass_basis())]
        if READOUT in self.state:
            after.append(Displacement(READOUT, only, self._readout_basis()))
        if MOTION in self.state:
            after.append(Displacement(MOTION, views.view, self._motion_basis))
        before = [Displacement(PRINT, only, self.print_basis)]
        return mirror_term(views, point, free_lens=True, before=before, after=after)

    @cached_property
    def print_basis(self) -> Floats:
        basis = self.shape.basis(self.views.points)
        basis[~self.printed] = 0
        return basis

    @cached_property
    def camera(self) -> Camera:
        return self.views.camera.corrected(self.state[INTRINSICS].value[0])

    @property
    def exposed(self) -> Floats:
        """When each view's plane was where it is, if a stamp is that of the image's middle row."""
        readout = self.state[READOUT].value[0, 0] if READOUT in self.state else 0.0
        return self.views.stamps + readout * (self._rows[0] - 0.5)

    def modes(self) -> Floats:
        """As `measure_view_errors` takes them."""
        images, by_image = self._path[0], self._projection[1]
        moves = by_image @ np.dstack([self._rigid_basis, self._motion_basis])
        return np.dstack([moves, by_image, cross(images[:, None], by_image)])

    @cached_property
    def _arrangement(self) -> Arrangement:
        return Arrangement.of_state(self.state, self.views)

    @cached_property
    def _path(self) -> tuple[Floats, list[Bounce]]:
        points = self._arrangement.camera_T_target.apply(self.views.points)
        return trace(points, self._arrangement.planes[self.views.view])

    @cached_property
    def _projection(self) -> tuple[Floats, Floats]:
        return self.camera.project_with_jacobian(self._path[0])

    def _means(self, values: Floats, group: Ints) -> Floats:
        """Over each group's printed rows."""
        count, chosen = int(group.max()) + 1, group[self.printed]
        sizes = np.maximum(np.bincount(chosen, minlength=count), 1)
        return group_sums(values[self.printed], chosen, count) / sizes[:, None]

    def _centres(self, mirror: int) -> Floats:
        placement = self.views.paths[self.views.view, mirror]
        return self._means(self._path[1][mirror].hit, placement)[placement]

    def _glass_basis(self) -> Floats:
        views = self.views
        centres = [self._centres(mirror) for mirror in range(views.mirrors)]
        if self.anchors is not None:
            anchors = self.anchors[views.view]
            centres[-1] = np.where(np.isnan(anchors), centres[-1], anchors)
        bases = list(map(Bounce.glass_basis, self._path[1], centres))
        if views.other_glass is not None:
            other = views.other_glass[views.view, None, None]
            bases[-1:] = bases[-1] * ~other, bases[-1] * other
        return np.asfortranarray(np.dstack(bases))

    @cached_property
    def _rigid_basis(self) -> Floats:
        return self._path[1][-1].rigid_basis(self._centres(-1))

    @cached_property
    def _rows(self) -> tuple[Floats, Floats]:
        """As shares of the image's height: each view's middle row, and each pixel's from that."""
        # The model's rows, since the measured ones would let a motion explain their own noise.
        rows = self._projection[0][:, 1:].clip(0, self.camera.size[1]) / self.camera.size[1]
        middles = self._means(rows, self.views.view)
        return middles[:, 0], (rows - middles[self.views.view])[:, 0]

    @cached_property
    def _motion_basis(self) -> Floats:
        basis = self._rigid_basis * self._rows[1][:, None, None]
        return np.asfortranarray(basis * [_SWING_RADIUS, 1, 1])

    def _readout_basis(self) -> Floats:
        views, planes, bounce = self.views, self._arrangement.planes[:, -1], self._path[1][-1]
        planes = planes * np.sign(planes[:, 3:])
        rates = rates_of_change(views.stamps, self.exposed, planes)[views.view]
        rise = rates[:, 3:] - times(bounce.hit[:, None], rates[:, :3])
        slopes = -times(bounce.axes[:, 1:], rates[:, :3])
        basis = bounce.displacement(rise, slopes[:, :1], slopes[:, 1:])
        return basis * self._rows[1][:, None, None]
