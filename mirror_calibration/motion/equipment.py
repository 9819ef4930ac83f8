"""The bundle again, with the lens, the shutter and the shapes of target and floor under priors."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mirror_calibration.estimation.noise import VarianceComponents
from mirror_calibration.estimation.priors import Prior, solve_under_priors
from mirror_calibration.estimation.problem import State, Term, Vectors, with_linear_effect
from mirror_calibration.estimation.robust import RobustFit, solve_robustly
from mirror_calibration.findings import Finding
from mirror_calibration.geometry.arrays import Floats, Mask, norm
from mirror_calibration.geometry.rotations import skew
from mirror_calibration.measurement.chain import INTRINSICS, PIXELS, only_member
from mirror_calibration.measurement.equipment_priors import (
    LENS_GROUPS,
    PRINT,
    diagonal_prior,
    focal_tied_to_lens,
    lens_prior,
    print_prior,
)
from mirror_calibration.measurement.floor_path import FloorPath
from mirror_calibration.measurement.intrinsics import wrong_intrinsics
from mirror_calibration.measurement.print_shape import PrintShape
from mirror_calibration.measurement.stages import Displacement
from mirror_calibration.motion.floor import FLOOR, WAVE_LENGTH, WAVES, floor_term, wave_modes
from mirror_calibration.motion.layout import LAYOUT
from mirror_calibration.motion.options import MotionOptions
from mirror_calibration.motion.views import CornerViews, SceneViews, TargetViews

SKEW = "skew"  # a block (1, 3): how much less than a right angle lies opposite each edge
_READOUT, _READOUT_SIGMA = "readout", 0.03  # a block (1, 1): seconds from the first row to the last
_MAX_ROUNDS = 3
# A detector errs alike in like views, so more than these say no more against a prior.
_INDEPENDENT_VIEWS = 60
_MAX_LOOSE_IN_VIEW = 8  # markers; more in the usual view are one printed grid
# Of a marker's place, in metres and radians: on a printed sheet, and by a tape measure.
_LAYOUT_SIGMAS = np.outer([2e-4, 0.01], [1, 1, 1, 2, 2, 2])
_NOTED_SHIFT = 0.005  # metres
_GROSS = 5.0  # sigmas of a prior
_MISSHAPEN = Finding("misshapen_target", "{} The answer allows for that, as far as it shows. {}")
_SHAPES = {
    SKEW: (
        "The corner is {:.1f} degrees out of square.",
        180 / np.pi,
        "Use a squarer corner, or a board.",
    ),
    "stretch": (
        "The print is stretched by {:.1f}%, so its size is in doubt too.",
        100,
        "Measure it both ways, and print it again at its true size.",
    ),
    "bow": ("The print is bowed by {:.1f} mm.", 1000, "Fix it to something flat."),
}


@dataclass(frozen=True, eq=False)
class EquipmentFit:
    """`views` have the stages of the target's shape, and `scales` are those of the `priors`."""

    views: SceneViews
    found: RobustFit
    priors: Mapping[str, Prior]
    scales: Mapping[str, float]
    moves: Floats | None = None

    def errors(self) -> tuple[Floats, Mask]:
        """Every pixel's error, and whether it is an inlier."""
        fit, views = self.found.fit, self.views
        if self.moves is not None:
            views = replace(views, pixels=views.pixels - self.moves * fit.state[_READOUT].value)
        return views.errors(fit.state, fit.term(PIXELS).used)

    @property
    def stretch(self) -> float:
        """Of one of the print's axes against the other. Either may be the one that is right."""
        state = self.found.fit.state
        return abs(float(state[PRINT].value[0, 0])) if PRINT in state else 0.0

    def remarks(self) -> tuple[list[Finding], list[str]]:
        """Findings on what is far worse than ordinary, and notes on what is somewhat worse."""
        fit, findings, notes = self.found.fit, [], []
        if any(self.scales.get(group, 1.0) > 1 for group in LENS_GROUPS):
            given, spread = self.views.camera, fit.covariance(INTRINSICS)[0]
            better = given.corrected(fit.state[INTRINSICS].value[0])
            findings.append(wrong_intrinsics(given, better, spread, used=True))
        for prior in self.priors.values():
            for group in sorted(set(prior.groups) & set(_SHAPES)):
                if self.scales[group] > 1:
                    fact, unit, advice = _SHAPES[group]
                    sizes = np.abs(fit.state[prior.block].value[0]) * np.isin(prior.groups, group)
                    fact = fact.format(unit * sizes.max())
                    if (sizes > _GROSS * np.diag(prior.root)).any():
                        findings.append(_MISSHAPEN.format(fact, advice))
                    else:
                        notes.append(f"{fact} The sigmas allow for that.")
        if (
            LAYOUT in fit.state
            and (shift := norm(fit.state[LAYOUT].value[:, :3]).max()) > _NOTED_SHIFT
        ):
            notes.append(f"The markers hang up to {shift * 1e3:.0f} mm from their given places.")
        return findings, notes


def fit_equipment(
    views: SceneViews,
    exact: RobustFit,
    path: FloorPath,
    moves: Floats | None,
    options: MotionOptions,
) -> EquipmentFit:
    """`exact` is the bundle that takes the equipment as given. Its first term is the pixels',
    and `path` is its base's. `moves` are the `readout_moves`."""
    views, priors = _with_shape(views, options)
    if options.focal_sigma:
        priors.append(lens_prior(views.camera, options.focal_sigma))
    if moves is not None:
        priors.append(diagonal_prior(_READOUT, [0], [_READOUT_SIGMA], [""]))
    state = {**exact.fit.state, **{prior.block: Vectors(prior.mean[None]) for prior in priors}}
    others, noise = list(exact.terms[1:]), dict(exact.noise)
    if isinstance(views, TargetViews) and _has_measured_layout(views):
        by_shift = np.tile(np.eye(3), (len(views.points), 1, 1))
        basis = np.concatenate([by_shift, -skew(views.about_markers)], axis=2)
        views = replace(views, shape=[*views.shape, Displacement(LAYOUT, views.marker, basis)])
        state[LAYOUT] = Vectors(np.zeros((len(views.markers), 6)))
        term, noise[LAYOUT] = _random_effects(LAYOUT, state, (0, 0, 0, 1, 1, 1), *_LAYOUT_SIGMAS)
        others.append(term)
    if options.floor_sigma:
        modes = wave_modes(path)
        state[WAVES] = Vectors(np.zeros((1, 3 * modes.shape[1])))
        usual = options.floor_sigma / np.array([1, WAVE_LENGTH, WAVE_LENGTH])
        term, noise[WAVES] = _random_effects(WAVES, state, (0, 1, 1), usual / 3, usual)
        others = [floor_term(len(path), modes) if t.name == FLOOR else t for t in [*others, term]]
    if len(state) == len(exact.fit.state):
        return EquipmentFit(views, exact, {}, {})

    weight, fixed = min(_INDEPENDENT_VIEWS / len(path), 1.0), exact.fit.fixed
    chosen = {group: 1.0 for prior in priors for group in prior.groups if group}
    for _ in range(_MAX_ROUNDS):
        pixels = views.term(free_lens_at=state if options.focal_sigma else None)
        if moves is not None:
            pixels = with_linear_effect(
                pixels, _READOUT, views.pixel_jacobian(state, moves[..., None])
            )
        terms, scales = [pixels, *others], chosen
        found = solve_robustly(state, [*terms, *(p.term(scales) for p in priors)], noise, fixed)
        if not priors:
            break
        fit, chosen = solve_under_priors(
            found.fit.state, found.fit.terms[: len(terms)], priors,
            fixed=fixed, weight=lambda _: weight, tied=focal_tied_to_lens,
        )  # fmt: skip
        if chosen == scales:
            break
        state, noise = dict(fit.state), dict(found.noise)
    return EquipmentFit(views, found, {prior.block: prior for prior in priors}, scales, moves)


def _with_shape(views: SceneViews, options: MotionOptions) -> tuple[SceneViews, list[Prior]]:
    points = views.points
    if isinstance(views, CornerViews):
        sigma = np.radians(options.corner_sigma_deg)
        # Each angle closes as its two edges lean towards each other, by half of it each.
        basis: Floats = np.abs(skew(points)) / 2
        prior = diagonal_prior(SKEW, [0] * 3, [sigma] * 3, [SKEW] * 3)
    else:
        sigma = options.print_sigma
        points = views.about_markers if _has_measured_layout(views) else points
        shape = PrintShape.of(points)
        basis, prior = shape.basis(points), print_prior(PRINT, shape, sigma)
    if not sigma or not basis.any():
        return views, []
    stage = Displacement(prior.block, only_member(len(points)), basis)
    return replace(views, shape=[stage]), [prior]


def _has_measured_layout(views: TargetViews) -> bool:
    if views.loose or len(views.markers) < 2:
        return False
    return bool(np.median(np.bincount(views.view)) <= 4 * _MAX_LOOSE_IN_VIEW)


def _random_effects(
    block: str, state: State, kinds: Sequence[int], least: Floats, guess: Floats
) -> tuple[Term, VarianceComponents]:
    """A prior that holds a block at zero, in rows of these `kinds`, by sigmas that the fit finds."""
    members, width = state[block].shape
    picks = np.tile(np.eye(width).reshape(-1, len(kinds), width), (members, 1, 1))
    rows = np.arange(len(picks))
    term = Term(
        [(block, rows * members // len(rows))],
        lambda state: (state[block].value.reshape(len(rows), -1), [picks]),
        name=block,
    )
    return term, VarianceComponents(
        -1 - rows, np.ones((len(rows), 1)), kinds, least, guess[None] ** 2
    )
