"""Finding the moment at which the camera was knocked, and telling that from a wheel that slipped."""

from dataclasses import replace

import numpy as np

from mirror_calibration.estimation.problem import Term, Vectors, with_linear_effect
from mirror_calibration.estimation.solver import Fit, solve
from mirror_calibration.geometry.arrays import Floats
from mirror_calibration.measurement.floor_path import FloorPath, in_space, on_floor

_KNOCK = "knock"  # a block (1, 1): the camera's turn about the vertical
_MIN_LEAD = 6.0  # in twice the log likelihood: odds of 20 to 1
_MIN_CONTRAST, _MIN_VIEWS = 4.0, 5  # of two levels against their scatter; in each of them


def knocked_step(fit: Fit, path: FloorPath, least: float) -> int | None:
    """The step of the bundle's `path` during which the camera turned by `least` radians or more."""
    step = _panned_step(fit, path, least)
    return _tilted_step(fit.state["bases"].value[:, 3:5], least) if step is None else step


def _tilted_step(tilts: Floats, least: float) -> int | None:
    """The base's roll or pitch (V, 2) then seems to pass from one steady level to another."""
    count, centred = len(tilts), tilts - tilts.mean(axis=0)
    early = np.arange(1, count)[:, None]
    pairs = early * (count - early) / count
    rises = np.abs(np.cumsum(centred, axis=0)[:-1]) / pairs
    scatter = (np.square(centred).sum(axis=0) - pairs * rises**2) / (count - 2)
    clear = (rises > least) & (rises**2 > _MIN_CONTRAST**2 * scatter)
    gains = (pairs * rises**2 * clear * (np.minimum(early, count - early) >= _MIN_VIEWS)).max(
        axis=1
    )
    return int(gains.argmax()) if gains.any() else None


def _panned_step(fit: Fit, path: FloorPath, least: float) -> int | None:
    """A knock about the vertical spoils one step, as a slip does.

    After a slip the robot drives on as before. After a knock it seems to drive crabwise, by the
    angle that the step was left out for.
    """
    steps = fit.term("steps")
    jumps = np.abs(fit.errors_of("steps")[:, 2]) * ~steps.used
    if jumps[step := int(jumps.argmax())] < least:
        return None
    arm = complex(on_floor(fit.state["mount"].value.xyz[0]))
    knocked = replace(
        knocked_term(steps, path, arm, step), weights=1.0 * (steps.used | (jumps == jumps[step]))
    )
    terms = [knocked if term is steps else term for term in fit.terms]
    state = {**fit.state, _KNOCK: Vectors(np.zeros((1, 1)))}
    rival = solve(state, terms, fixed=fit.fixed, max_iterations=10, tolerance=0.1)
    return step if rival.cost < fit.cost - _MIN_LEAD else None


def knocked_term(steps: Term, path: FloorPath, arm: complex, step: int) -> Term:
    """To first order, a turn of the camera at `arm` turns every later base about that point."""
    shifts, turns = path.steps()
    swung = -1j * arm * np.exp(1j * turns)
    slopes = in_space(swung + 1j * (arm - shifts))
    slopes[:step], slopes[step] = 0, in_space(swung[step], 1.0)
    return with_linear_effect(steps, _KNOCK, -slopes[..., None])
