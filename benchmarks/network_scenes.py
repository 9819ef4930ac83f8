"""The scenes of the network benchmarks, and PnP to compare with. The tests use them too."""

from dataclasses import replace

import cv2
import numpy as np
import yaml
from scipy import ndimage, sparse
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import cKDTree
from support.data import DATA

from mirror_calibration.estimation.problem import Poses, State, Vectors
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.measurement.localization import Drive
from mirror_calibration.network import Grid, Robot, Survey
from mirror_calibration.network.formats.occupancy_map import read_map
from mirror_calibration.network.initialize import initial_poses
from mirror_calibration.network.noise import Noise
from mirror_calibration.network.problem import Problem
from mirror_calibration.network.sightings import arrange_sightings
from mirror_calibration.network.simulation.scene import (
    Conditions,
    NetworkScene,
    along_curve,
    network_scene,
)

BONN = DATA / "network" / "bonn"
BONN_CONDITIONS = Conditions(false_share=0.02)
PAPER_CONDITIONS = Conditions(noise=10, drift=(0, 0), stated=False, reach=40)


def bonn_scene(rng: np.random.Generator, robot: Robot | None = None) -> NetworkScene:
    """The real map and cameras, and 1,200 poses of a drive that visits each view four times."""
    extrinsics, intrinsics = (
        yaml.safe_load((BONN / f"camera_{name}.yaml").read_text())
        for name in ("extrinsics_reference", "intrinsics")
    )
    map_T_first = Pose.from_quaternion(
        [13.575843, 13.884192, 0], [0, 0, 1, -0.000235]
    ).inverse() @ Pose.from_quaternion(
        [-3.445468, 0.733895, 2.616573], [0.799242, 0.374108, 0.196312, 0.427455]
    )
    poses = {
        name: map_T_first @ Pose.from_quaternion(entry["translation"], entry["rotation"])
        for name, entry in extrinsics.items()
    }
    lenses = {
        name: Camera(*e["resolution"], *e["intrinsics"], distortion=tuple(e["distortion_coeffs"]))
        for name, e in intrinsics.items()
    }
    grid = read_map(BONN / "map" / "map.yaml")
    aims = np.array([p.apply(np.array([0, 0, 4.0]))[:2] for p in poses.values()])
    order = np.argsort(np.arctan2(*(aims - aims.mean(axis=0)).T[::-1]))
    stops = aims[np.tile(np.append(order, order[::-1]), 2)]
    stops += rng.uniform(-2.5, 2.5, stops.shape)
    scene = NetworkScene.of(poses, along_curve(_route(grid, stops), 599.6), robot, grid)
    return replace(scene, site=scene.site.with_intrinsics(lenses))


def _route(grid: Grid, stops: np.ndarray) -> np.ndarray:
    """Points a metre or so apart on the shortest ways between the stops, clear of the walls."""
    clear = ndimage.distance_transform_edt(grid.cells == 0) * grid.resolution > 0.45
    clear[np.arange(len(clear)) % 4 > 0] = clear[:, np.arange(clear.shape[1]) % 4 > 0] = False
    places = grid.centres(clear)[:, :2]
    tree = cKDTree(places)
    graph = tree.sparse_distance_matrix(tree, 9 * grid.resolution).tocsr()
    labels = sparse.csgraph.connected_components(graph)[1]
    main = np.flatnonzero(labels == np.bincount(labels).argmax())
    nodes = main[cKDTree(places[main]).query(stops)[1]]
    towards, route = dijkstra(graph, indices=nodes, return_predecessors=True)[1], [nodes[0]]
    for goal, steps in zip(nodes, towards, strict=True):
        while route[-1] != goal:
            route.append(steps[route[-1]])
    points = places[route[::3]]
    return points[np.append(True, np.diff(points, axis=0).any(axis=1))]


def paper_scene(rng: np.random.Generator, robot: Robot | None = None) -> NetworkScene:
    """Ji's simulation: 10 cameras of 615 px focal length on the walls of 30 by 24 m."""
    lens = Camera(640, 480, 615, 615, 320, 240)
    return network_scene(rng, 10, robot=robot, size=(30, 24), seconds=600, lens=lens)


def with_known_noise(survey: Survey, correlation: float) -> tuple[Problem, State, Noise]:
    """The joint problem and its start, for 1 px and the stated covariance, with nothing estimated."""
    site, observers = survey.site, len(survey.site.cameras) + 1
    seen = arrange_sightings(site, survey.observations)
    problem = Problem(site, seen, Drive(survey.poses), np.zeros(observers))
    start = Pose.stack([s.pose for s in initial_poses(site, seen, problem.map_T_base, None, 0)])
    state = {"cameras": Poses(start), "path": Vectors(np.zeros((problem.knots.count, 3)))}
    innovation, fade = np.sqrt(1 - correlation**2), 1 - correlation
    settings = np.log([1, innovation, innovation, fade, fade, 1, 1])
    return problem, state, Noise(settings, np.ones(observers), 1, True)


def pnp_errors(scene: NetworkScene, survey: Survey) -> np.ndarray:
    """Each camera's distance from the truth by OpenCV's RANSAC and refinement, on the raw poses."""
    errors = []
    for name, camera in survey.site.cameras.items():
        rows, lens = survey.observations[survey.observations.camera == name], camera.intrinsics
        target = survey.site.robot.target
        points = survey.poses.at(rows.stamp).apply(
            target.parent_T_target.apply(rows.locate(target.points)[0])
        )
        known = points, rows.pixel, lens.matrix, np.array(lens.distortion)
        _, turn, shift, kept = cv2.solvePnPRansac(
            *known, reprojectionError=0.06 * lens.focal, flags=cv2.SOLVEPNP_SQPNP
        )
        kept = kept.ravel()
        turn, shift = cv2.solvePnPRefineLM(points[kept], rows.pixel[kept], *known[2:], turn, shift)
        found = Pose.from_rotation_vector(shift.ravel(), turn.ravel()).inverse()
        errors.append(np.linalg.norm(found.xyz - scene.cameras[name].xyz))
    return np.array(errors)
