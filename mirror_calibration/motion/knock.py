"""Telling a camera that was knocked sideways from a wheel that slipped. Each spoils one step."""

from dataclasses import replace

import numpy as np

from mirror_calibration.estimation.problem import Term, Vectors, with_linear_effect
from mirror_calibration.estimation.solver import Fit, solve
from mirror_calibration.measurement.floor_path import FloorPath, in_space, on_floor

_KNOCK = "knock"  # a block (1, 1): the camera's turn about the vertical
_MIN_LEAD = 6.0  # in twice the log likelihood: odds of 20 to 1


def knocked_step(fit: Fit, path: FloorPath, least: float) -> int | None:
    """The step of the bundle's `path` during which the camera turned by `least` radians or more.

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
