"""Drives whose every input is a little wrong, made with SciPy and OpenCV and none of the solver's models.

The robot stands on three wheels on a wavy floor. Its odometry counts encoder ticks.
"""

from dataclasses import dataclass, replace

import cv2
import numpy as np
from scipy.signal import lfilter
from scipy.spatial.transform import Rotation

from mirror_calibration.geometry.camera import Camera
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.model.observations import Observations
from mirror_calibration.model.target import Charuco, Corner, Marker, Markers, Target
from mirror_calibration.model.trajectory import Trajectory
from mirror_calibration.motion import calibrate_from_poses, calibrate_from_views

SOURCES = ("board", "corner", "tags", "taped tags", "stereo poses", "mono poses")
CAMERA = Camera(960, 720, 640.0, 640.0, 483.0, 356.0, "plumb_bob", (-0.08, 0.02, 0.0, 0.0, 0.0))
TAG = 0.2
_OPTICAL = Rotation.from_euler("xyz", [-90, 0, -90], degrees=True)
_TICK, _TRACK, _CASTER, _RATE = 1e-4, 0.4, 0.3, 200


@dataclass(frozen=True)
class Defects:
    """Metres, radians, seconds and pixels; sizes are relative. The defaults are none at all."""

    focal: float = 0.0
    centre: tuple = (0.0, 0.0)
    k1: float = 0.0
    pixel_noise: float = 0.0
    wild_pixels: float = 0.0
    readout: float = 0.0
    camera_jitter: float = 0.0
    print_size: tuple = (0.0, 0.0)
    bow: float = 0.0
    skew: tuple = (0.0, 0.0, 0.0)
    tape: float = 0.0
    wheels: tuple = (0.0, 0.0)
    track: float = 0.0
    slip: float = 0.0  # of a wheel, over a metre
    delay: float = 0.0
    jitter: float = 0.0
    floor: float = 0.0
    nod: float = 0.0  # per metre a second squared
    knock: float = 0.0
    slam_noise: float = 0.0
    slam_frame: tuple = (0.0, 0.0, 0.0)
    slam_scale: float = 0.0
    scale_drift: float = 0.0

    @classmethod
    def ordinary(cls, rng):
        normal, uniform = rng.normal, rng.uniform
        return cls(
            focal=normal(0, 0.005),
            centre=normal(0, 2.5, 2),
            k1=normal(0, 0.005),
            pixel_noise=uniform(0.1, 0.5),
            wild_pixels=uniform(0, 0.01),
            readout=rng.choice([0, 1]) * uniform(0.01, 0.03),
            camera_jitter=uniform(0, 0.003),
            print_size=normal(0, 0.002, 2),
            bow=normal(0, 0.001),
            skew=np.radians(normal(0, 0.5, 3)),
            tape=uniform(0.003, 0.015),
            wheels=normal(0, 0.01) + normal(0, 0.002, 2),
            track=normal(0, 0.03),
            slip=uniform(0.001, 0.004),
            delay=normal(0, 0.03),
            jitter=uniform(0, 0.01),
            floor=uniform(0, 0.001),
            nod=uniform(0, 0.005),
            slam_noise=uniform(0.005, 0.02),
            slam_frame=np.radians(normal(0, 0.2, 3)),
            slam_scale=normal(0, 0.005),
            scale_drift=normal(0, 0.03),
        )


@dataclass(frozen=True, eq=False)
class FlawedDrive:
    """What the user has, and the truth. `tags` are the markers' true poses in the world."""

    mount: Pose
    odometry: Trajectory
    target: Target | None = None
    seen: Observations | None = None
    poses: Trajectory | None = None
    metric: bool = True
    tags: Pose | None = None

    def solved(self, options=None):
        if self.target:
            return calibrate_from_views(CAMERA, self.target, self.seen, self.odometry, options)
        return calibrate_from_poses(self.poses, self.odometry, options, metric=self.metric)


def flawed_drive(rng, source, defects=None, rate=None, **changed):
    """With ordinary defects unless others are given. `rate` is of the views or poses."""
    defects = replace(defects or Defects.ordinary(rng), **changed)
    times, speed, turning = _route(rng, source)
    yaw = np.cumsum(turning) / _RATE
    place = np.cumsum(speed * np.exp(1j * (yaw - turning / _RATE / 2))) / _RATE
    bases = np.column_stack(
        [place.real, place.imag, *_on_floor(rng, defects, place, yaw, speed), yaw]
    )
    pitch = {"board": 0.15, "corner": 0.45}.get(source, 0.0)
    turn = (
        Rotation.from_euler("xyz", rng.uniform(-0.06, 0.06, 3) + np.array([0, pitch, 0])) * _OPTICAL
    )
    mount = Pose(turn.as_matrix(), rng.uniform([0.05, -0.15, 0.7], [0.3, 0.15, 0.9]))

    def cameras(at):
        base = np.column_stack([np.interp(at, times, column) for column in bases.T])
        tipped = Rotation.from_euler("xyz", base[:, 3:])
        knocked = Rotation.from_rotvec(np.outer(at > times.mean(), [0, 0, defects.knock]))
        return Pose((tipped * knocked * turn).as_matrix(), base[:, :3] + tipped.apply(mount.xyz))

    odometry = _odometry(rng, defects, times, speed, turning)
    stamps = np.arange(1, times[-1] - 1, 1 / (rate or (10 if "poses" in source else 3)))
    exposed = stamps + rng.normal(0, defects.camera_jitter, len(stamps))
    if "poses" in source:
        metric = source == "stereo poses"
        poses = _slam(rng, defects, cameras(exposed), metric)
        return FlawedDrive(mount, odometry, poses=Trajectory(100 + stamps, poses), metric=metric)
    target, names, points, tags = _target(rng, defects, source, mount)
    seen = _observe(rng, defects, cameras, stamps, exposed, names, points, tags)
    return FlawedDrive(mount, odometry, target, seen, tags=tags)


def _route(rng, source):
    """Times, speeds and rates of turn: a shuffle on the spot, a corridor there and back, or a room."""
    times = np.arange(0, 60 if "poses" in source or "tags" in source else 32, 1 / _RATE)

    def wave(size, period):
        rate = 2 * np.pi / (period * rng.uniform(0.9, 1.1))
        return size * rate * np.cos(rate * times)

    if "poses" in source:
        return times, 0.25 + wave(0.3, 9), wave(0.8, 7) + wave(1.2, 23)
    if "tags" in source:
        about = np.exp(-(((times - 30) / 1.5) ** 2))
        return times, 0.25 * (1 - about), wave(0.4, 5) + np.pi * about / about.sum() * _RATE
    return times, wave(0.35, 10), wave(0.3, 4.3) + wave(0.08, 17)


def _on_floor(rng, defects, place, yaw, speed):
    """The base's height, roll and pitch."""
    waves = 2 * np.pi / rng.uniform(0.5, 4, 12) * np.exp(2j * np.pi * rng.random(12))
    wheels = place + np.exp(1j * yaw) * np.array([[0.5j * _TRACK], [-0.5j * _TRACK], [-_CASTER]])
    phases = (wheels[..., None] * waves).real + rng.uniform(0, 2 * np.pi, 12)
    left, right, rear = defects.floor * np.sqrt(2 / 12) * np.sin(phases).sum(axis=2)
    middle, nod = (left + right) / 2, -defects.nod * np.gradient(speed) * _RATE
    return middle, (left - right) / _TRACK, (rear - middle) / _CASTER + nod


def _odometry(rng, defects, times, speed, turning):
    rolled = (speed + np.outer([-0.5, 0.5], turning) * _TRACK * (1 + defects.track)) / _RATE
    rolled += defects.slip * np.sqrt(np.abs(rolled)) * rng.normal(size=rolled.shape)
    ticks = np.round(np.cumsum(rolled, axis=1) / (1 + np.array(defects.wheels))[:, None] / _TICK)
    left, right = _TICK * ticks
    yaw = (right - left) / _TRACK
    halfway = yaw - np.diff(yaw, prepend=0) / 2
    place = np.cumsum(np.diff((left + right) / 2, prepend=0) * np.exp(1j * halfway))
    stamps = times[:: rng.choice([4, 7, 10])]
    read = stamps + rng.normal(0, defects.jitter, len(stamps))
    planar = np.column_stack(
        [np.interp(read, times, part) for part in (place.real, place.imag, yaw)]
    )
    return Trajectory(100 + stamps + defects.delay, Pose.from_planar(planar))


def _slam(rng, defects, cameras, metric):
    """Steps err by a share of their length, for a while alike; a few jump; each pose also jitters."""
    cameras = cameras @ Pose.from_rotation_vector([0, 0, 0], defects.slam_frame)
    steps, count = cameras[:-1].inverse() @ cameras[1:], len(cameras) - 1
    errors = lfilter([1], [1, -rng.uniform(0, 0.5)], rng.normal(size=(count, 6)), axis=0)
    errors *= np.where(rng.random((count, 1)) < 0.005, 100, 1) * defects.slam_noise * 0.03
    drifting = rng.uniform(0.2, 5) * (1 + defects.scale_drift * np.linspace(-1, 1, count)[:, None])
    scale = 1 + defects.slam_scale if metric else drifting
    steps = Pose(steps.rotation, steps.xyz * scale).perturbed(
        errors * np.repeat([np.mean(scale), 1], 3)
    )
    poses = [Pose.identity()]
    for index in range(count):
        poses.append(poses[-1] @ steps[index])
    return Pose.stack(poses).perturbed(rng.normal(0, 0.02 * defects.slam_noise, (count + 1, 6)))


def _target(rng, defects, source, mount):
    """Its file, and its features' names and true places in the world."""
    size = np.append(1 + np.array(defects.print_size), 1)
    if source == "corner":
        a, b, c = defects.skew
        edges = np.array([[1, 0, 0], [np.sin(a), np.cos(a), 0], [np.sin(b), np.sin(c), -1]])
        points = (edges[:, None] * np.linspace(0.03, 0.4, 15)[:, None]).reshape(-1, 3)
        turned = Rotation.from_euler("z", rng.uniform(-0.1, 0.1) - np.pi / 4).apply(points)
        return (
            Target(Corner()),
            np.repeat(list("abc"), 15),
            turned + np.array([1.4, mount.xyz[1], 0.4]),
            None,
        )
    if source == "board":
        target = Target(Charuco(7, 4, 0.07, 0.052, "DICT_4X4_50"))
        points = np.array(list(target.points.values())) - [0.21, 0.105, 0]
        points[:, 2] = defects.bow * (1 - (points[:, 0] / 0.21) ** 2)
        turn = Rotation.from_euler("zy", rng.uniform(-0.4, 0.4, 2)) * _OPTICAL
        return (
            target,
            list(target.points),
            turn.apply(points * size) + np.array([1.4, 0, 0.6]),
            None,
        )
    side = np.resize([1, -1], 8)
    turns = Rotation.from_rotvec(np.outer(side, [0, 0, np.pi / 2])) * _OPTICAL
    turns = Rotation.from_rotvec(rng.normal(0, 0.03, (8, 3))) * turns
    places = np.column_stack([1.3 * np.arange(8) - 0.5, 1.1 * side, rng.uniform(0.4, 1.3, 8)])
    tags = Pose(turns.as_matrix(), places)
    square = TAG / 2 * np.array([[-1, -1, 0], [1, -1, 0], [1, 1, 0], [-1, 1, 0]]) * size
    typed = tags.perturbed(rng.normal(0, defects.tape, (8, 6)) * np.repeat([1, 2], 3))
    markers = {
        n: Marker(TAG, typed[n] if source == "taped tags" else Pose.identity()) for n in range(8)
    }
    target = Target(Markers("DICT_4X4_50", markers))
    return target, list(target.points), tags[:, None].apply(square).reshape(-1, 3), tags


def _observe(rng, defects, cameras, stamps, exposed, names, points, tags):
    (cx, cy), focal = (
        np.add(defects.centre, [CAMERA.cx, CAMERA.cy]),
        CAMERA.fx * (1 + defects.focal),
    )
    matrix = np.array([[focal, 0, cx], [0, focal, cy], [0, 0, 1]])
    distortion = np.add(CAMERA.distortion, [defects.k1, 0, 0, 0, 0])
    shape, late = (len(stamps), len(points)), 0.0
    for _ in range(2):  # a row is read when the shutter reaches it
        at = np.broadcast_to(exposed[:, None] + late, shape).ravel()
        local = cameras(at).inverse().apply(np.tile(points, (len(stamps), 1)))
        pixels = cv2.projectPoints(local, np.zeros(3), np.zeros(3), matrix, distortion)[0]
        pixels = pixels.reshape(*shape, 2)
        late = defects.readout * (pixels[..., 1] / CAMERA.height - 0.5).clip(-0.5, 0.5)
    ahead = (local[:, 2] > np.hypot(*local[:, :2].T) / 1.2).reshape(shape)
    shown = ahead & (np.abs(pixels / CAMERA.size - 0.5) < 0.48).all(axis=2)
    if tags:  # whole, and 25 pixels wide
        quads = pixels.reshape(len(stamps), -1, 4, 2)
        wide = np.linalg.norm(quads - np.roll(quads, 1, axis=2), axis=3).min(axis=2) > 25
        shown = (shown.reshape(len(stamps), -1, 4).all(axis=2) & wide).repeat(4, axis=1)
    pixels += rng.normal(0, defects.pixel_noise, pixels.shape)
    pixels += (rng.random((*shape, 1)) < defects.wild_pixels) * rng.uniform(-8, 8, pixels.shape)
    return Observations.concatenate(
        [
            Observations.of_image(f"{stamp:.3f}", list(names), view, stamp=stamp)[inside]
            for stamp, view, inside in zip(100 + stamps, pixels, shown, strict=True)
        ]
    )


def _retyped(name, change):
    def typed(drive):
        given = getattr(drive, name)
        return replace(drive, **{name: replace(given, poses=change(given.poses))})

    return typed


_SLIPS = {
    "in centimetres": (lambda p: replace(p, xyz=100 * p.xyz), "implausible_scale"),
    "in millimetres": (lambda p: replace(p, xyz=1000 * p.xyz), "implausible_scale"),
    "wxyz": (
        lambda p: Pose.from_quaternion(p.xyz, np.roll(p.quaternion, 1, 1)),
        "scalar_first_quaternion",
    ),
    "inverted": (Pose.inverse, "inverted_pose"),
}
_IN_DEGREES = _retyped(
    "odometry", lambda p: Pose.from_rpy(p.xyz, np.degrees(np.unwrap(p.rpy, axis=0)))
)
_VIEWS, _POSES = SOURCES[:3], SOURCES[4:]
# By name: the sources that can have it, the defects or the slip, and the code that names it.
GROSS = {
    "focal length 6% off": (_VIEWS, {"focal": 0.06}, "wrong_intrinsics"),
    "k1 0.1 off": (_VIEWS, {"k1": -0.1}, "wrong_intrinsics"),
    "board bowed by 10 mm": (["board"], {"bow": 0.01}, "misshapen_target"),
    "print stretched by 3%": (["board"], {"print_size": (0.03, 0)}, "misshapen_target"),
    "print 10% small": (["board", "tags"], {"print_size": (-0.1, -0.1)}, "implausible_scale"),
    "corner 5 degrees off": (["corner"], {"skew": np.radians([5, 0, 0])}, "misshapen_target"),
    "camera knocked by 4 degrees": (SOURCES, {"knock": np.radians(4)}, "moved"),
    "odometry in degrees": (["board", "corner", "stereo poses"], _IN_DEGREES, "degrees"),
    **{
        f"odometry {n}": (SOURCES, _retyped("odometry", f), code) for n, (f, code) in _SLIPS.items()
    },
    **{
        f"poses {n}": (_POSES[:1] if "metres" in n else _POSES, _retyped("poses", f), code)
        for n, (f, code) in _SLIPS.items()
    },
}


def grossly_flawed(rng, name, number=0, **settings):
    """Ordinary defects and one of `GROSS`, with each of its sources in turn."""
    sources, defect, _ = GROSS[name]
    source = sources[number % len(sources)]
    return (
        defect(flawed_drive(rng, source, **settings))
        if callable(defect)
        else flawed_drive(rng, source, **settings, **defect)
    )
