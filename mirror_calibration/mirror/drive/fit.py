"""One fit of the camera, the target, the mirror's planes, the equipment and the odometry."""

from dataclasses import dataclass, replace

import numpy as np

from mirror_calibration.estimation.noise import NoiseModel, VarianceComponents
from mirror_calibration.estimation.problem import Member, Poses, Vectors
from mirror_calibration.estimation.robust import RobustFit, solve_robustly
from mirror_calibration.estimation.stretches import (
    HEIGHT_FIXED,
    corrections_sigma,
    mount_covariance,
)
from mirror_calibration.estimation.uncertainty import fit_uncertainty
from mirror_calibration.geometry.arrays import Floats, Ints, Mask
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.measurement.chain import PIXELS
from mirror_calibration.measurement.floor_path import FloorPath
from mirror_calibration.measurement.odometry import (
    OFFSET,
    Odometry,
    corrections_prior,
    fixed_corrections,
)
from mirror_calibration.measurement.smoothing import denoised
from mirror_calibration.mirror.budget import by_source
from mirror_calibration.mirror.drive.initialize import DriveEstimate
from mirror_calibration.mirror.drive.problem import (
    FLOOR,
    LEAN,
    MOUNT,
    STEPS,
    floor_term,
    glass_anchors,
    seen_path,
    steps_term,
)
from mirror_calibration.mirror.drive.sheet import ABOVE_FLOOR, ON_FLOOR, SHAPE, Sightings
from mirror_calibration.mirror.equipment import Effects
from mirror_calibration.mirror.options import MirrorOptions
from mirror_calibration.mirror.problem import CAMERA, mirror_term
from mirror_calibration.mirror.solution import MirrorSolution
from mirror_calibration.model.sheet_features import DIRECT, MIRRORED

_BUMPS = 2e-5, 0.005  # radians: the least, and a first guess
_MIN_BUMPS = 10  # independent ones that any drive is taken to cross
_SOURCES = {
    "odometry": (STEPS, FLOOR, "odometry prior"),
    "height": (ON_FLOOR, DIRECT, MIRRORED, f"{SHAPE} prior"),
}


@dataclass(frozen=True, eq=False)
class DriveSolution:
    """`views` is the fit as the mirror method has it. `seen` and `reported` are the base's paths at
    `stamps`, by the mirror and by the corrected odometry.

    `parts` are covariances by source, of the mount, `target_T_camera`, and with a sheet the camera's
    height above it. `change` is the stamp at which the mounting seems to have changed.
    """

    views: MirrorSolution
    stamps: Floats
    seen: FloorPath
    reported: FloorPath
    parts: dict[str, Floats]
    change: float | None
    corrections_sigma: Floats

    @property
    def mount(self) -> Pose:
        """The camera in the level frame. Its z is only a guess."""
        return self.views.fit.state[MOUNT].value[0]

    @property
    def lean(self) -> float:
        """Radians by which the mirror's top is further away than its foot."""
        return -float(np.arcsin(self.views.fit.state[LEAN].value[0, 0]))

    @property
    def corrections(self) -> Floats:
        return self.views.fit.state["odometry"].value[0]

    @property
    def above_floor(self) -> float | None:
        state = self.views.fit.state
        return float(state[ABOVE_FLOOR].value[0, 0]) if ABOVE_FLOOR in state else None

    @property
    def inliers(self) -> Mask:
        """Of the steps."""
        return self.views.fit.term(STEPS).used


def fit_drive(
    alone: MirrorSolution,
    initial: DriveEstimate,
    odometry: Odometry,
    sheet: Sightings | None,
    options: MirrorOptions,
) -> DriveSolution:
    """`alone` is the fit of the views by themselves, which has settled their inliers and weights."""
    views, equipment, chain = alone.views, alone.equipment, initial.chain
    exposed, values, fixed = views.stamps, initial.corrections, np.flatnonzero(initial.fixed)
    state = {
        **alone.fit.state,
        MOUNT: Poses(initial.mount[None]),
        LEAN: Vectors(np.full((1, 1), initial.lean)),
        "odometry": Vectors(values[None]),
    }
    seen = initial_path(alone, initial, odometry)[0]
    odometry = denoised(odometry, exposed[chain], values, seen, np.exp(-1j * seen.heading[:-1]))
    anchors = glass_anchors(state, fixed, odometry.path(exposed[fixed], values))
    pixels, terms = mirror_term(views), [corrections_prior(values)]
    weight = alone.pixel_weight if equipment else 1 / alone.uncertainty.view_variance
    if equipment:
        effects = Effects(equipment.shape, views, state, np.ones_like(alone.inliers), anchors)
        pixels, exposed, terms = effects.term(), effects.exposed, terms + equipment.prior_terms()
    stamps = exposed[chain]
    steps = steps_term(odometry, stamps, chain)
    terms += [replace(pixels, weights=weight * alone.inliers), steps, floor_term(chain)]
    noise = _first_noise(steps.evaluate(state)[0], odometry, stamps, values)
    if sheet:
        of_sheet, blocks, levels = sheet.terms(alone, anchors, options.print_sigma)
        state |= {**sheet.blocks(initial.mount.rotation[2]), **blocks}
        terms, noise = terms + of_sheet, noise | levels
    held = fixed_corrections(ideal=options.ideal, distance=options.ideal)
    found = solve_robustly(state, terms, noise, {MOUNT: HEIGHT_FIXED, "odometry": held})
    solution = replace(alone, fit=found.fit)
    reported = odometry.path(stamps, found.fit.state["odometry"].value[0])
    seen = seen_path(found.fit.state, chain, reported)
    parts, change = _covariances(solution, found, stamps)
    sigma = corrections_sigma(found, stamps)
    return DriveSolution(solution, stamps, seen, reported, parts, change, sigma)


def initial_path(
    alone: MirrorSolution, initial: DriveEstimate, odometry: Odometry
) -> tuple[FloorPath, FloorPath]:
    """The base's along the chain before any fit of the drive, as seen and as reported."""
    state = {**alone.fit.state, MOUNT: Poses(initial.mount[None])}
    reported = odometry.path(alone.views.stamps[initial.chain], initial.corrections)
    return seen_path(state, initial.chain, reported), reported


def _first_noise(
    errors: Floats, odometry: Odometry, stamps: Floats, values: Floats
) -> dict[str, NoiseModel]:
    moments: Ints = np.arange(len(stamps))
    step = np.abs(odometry.path(stamps, values).steps()[0]).mean()
    basis = odometry.noise_basis(stamps + values[OFFSET], moments[:-1], moments[1:])
    least, guess = np.array(_BUMPS)[:, None]
    return {
        STEPS: VarianceComponents.of_errors(
            errors, moments[1:], basis, kinds=(0, 1), least=1e-3 * np.array([step, 0.05])
        ),
        FLOOR: VarianceComponents(moments, np.ones((len(stamps), 1)), [0], least, guess[None] ** 2),
    }


def _covariances(
    solution: MirrorSolution, found: RobustFit, stamps: Floats
) -> tuple[dict[str, Floats], float | None]:
    fit, views, equipment = solution.fit, solution.views, solution.equipment
    members: list[Member] = [CAMERA, *([(ABOVE_FLOOR, 0)] if ABOVE_FLOOR in fit.state else [])]
    size = 11 + len(members)
    # The drive's terms fix as many unknowns as they have redundancy, which is their cost.
    held = sum(np.square(fit.residuals_of(n)[fit.term(n).used]).sum() for n in (STEPS, FLOOR))
    if equipment:
        members, held = members + equipment.members, held + equipment.errors.held
    uncertainty = fit_uncertainty(fit, (MOUNT, 0), PIXELS, views.pixels, views.view, members, held)
    uncertainty = uncertainty.persisting(solution.persistence)
    shares = {name: part[:size, :size] for name, part in uncertainty.parts.items()}
    parts = by_source(uncertainty.joint[:size, :size], shares)
    of_bumps = (_persistence(fit.residuals_of(FLOOR)[fit.term(FLOOR).used, 0]) - 1) * shares[FLOOR]
    for source, names in _SOURCES.items():
        parts[source] = sum((shares[n] for n in names if n in shares), np.zeros((size, size)))
        parts["views"] = parts["views"] - parts[source]
    # Odometry's errors persist from step to step, which only whole stretches of the drive show.
    by_stretches, change = mount_covariance(found, stamps)
    free = np.ix_(*[np.flatnonzero(~HEIGHT_FIXED)] * 2)
    parts["odometry"][free] += (by_stretches - fit.covariance(MOUNT)[0])[free]
    return parts | {"odometry": parts["odometry"] + of_bumps}, change


def _persistence(errors: Floats) -> float:
    """For how many views a bump lasts, as in an autoregressive process of first order."""
    alike = max(float(errors[1:] @ errors[:-1] / (errors @ errors + 1e-300)), 0.0)
    return min((1 + alike) / (1 - alike + 1e-9), max(len(errors) / _MIN_BUMPS, 1))
