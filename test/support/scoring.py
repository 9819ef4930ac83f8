"""Yardsticks for results on simulated scenes."""

import numpy as np

from mirror_calibration.estimation.problem import Vectors
from mirror_calibration.estimation.solver import Fit, solve
from mirror_calibration.geometry.arrays import Floats
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.mirror.options import MirrorOptions
from mirror_calibration.mirror.problem import mirror_term
from mirror_calibration.mirror.simulation.scene import MirrorScene
from mirror_calibration.mirror.views import arrange_views
from mirror_calibration.model.observations import Observations, factorize
from mirror_calibration.model.target import Features, Target


def rms_errors(errors: Floats | list[Floats]) -> tuple[float, float]:
    """The RMS length of the shifts and of the turns in pose errors (N, 6)."""
    squares = np.square(errors).mean(axis=0)
    return float(np.sqrt(squares[:3].sum())), float(np.sqrt(squares[3:].sum()))


def fit_from_truth(
    scene: MirrorScene, observations: Observations
) -> tuple[Pose, dict[str, Floats], Fit]:
    """Plain least squares started at the truth: `base_T_camera`, the body's points, the fit."""
    base_T_target = scene.target.parent_T_target
    body = {name: base_T_target.inverse().apply(point) for name, point in scene.body.items()}
    everything = Target(Features({**scene.target.points, **body}))
    options = MirrorOptions(mirrors=scene.planes.shape[1])
    views = arrange_views(scene.camera, everything, observations, options)
    order = np.array([scene.names.index(name) for name in views.names])
    state = scene.arrangement.only(order).state(views)
    if not body:
        fit = solve(state, [mirror_term(views)])
        return base_T_target @ fit.state["camera"].value[0], {}, fit
    names, point = factorize(observations.feature[views.source])
    state = {**state, "points": Vectors(np.array([everything.points[name] for name in names]))}
    known = np.array([[name not in body] for name in names])
    fit = solve(state, [mirror_term(views, point)], fixed={"points": known})
    found = dict(zip(names, base_T_target.apply(fit.state["points"].value), strict=True))
    return (
        base_T_target @ fit.state["camera"].value[0],
        {n: found[n] for n in body if n in found},
        fit,
    )
