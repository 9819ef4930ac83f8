"""The landmark command on other people's photos, against their poses. The tests use it too."""

import io
import re
from contextlib import redirect_stdout
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from support.data import ABSENT, DATA

from benchmarks.tools import table
from mirror_calibration import cli
from mirror_calibration.formats.camera import camera_text
from mirror_calibration.formats.documents import read_document
from mirror_calibration.formats.observations import observations_text, read_observations
from mirror_calibration.formats.result import read_result
from mirror_calibration.formats.robot_poses import image_poses_text
from mirror_calibration.formats.target import target_text
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.landmark.simulation.scene import dot_grid
from mirror_calibration.model.observations import Observations
from mirror_calibration.model.result import Result
from mirror_calibration.model.target import Chessboard, Features, Target

BOARDS, ARM, DOTS = (DATA / "landmark" / name for name in ("opencv_boards", "arm", "dots"))
CUBE = DATA / "motion" / "cube"


def solve(folder: Path, camera: Camera | Path, pattern, *flags: object) -> Result:
    folder.mkdir(exist_ok=True)
    if isinstance(camera, Camera):
        (folder / "camera.yaml").write_text(camera_text(camera))
        camera = folder / "camera.yaml"
    (folder / "target.yaml").write_text(target_text(Target(pattern)))
    known = ["--camera", camera, "--target", folder / "target.yaml"]
    with redirect_stdout(io.StringIO()):
        cli.main(["landmark", *known, *flags, "--no-report", "--out", folder / "out"])
    return read_result(folder / "out")


def apart(a: Pose, b: Pose) -> tuple[float, float]:
    """Millimetres and degrees."""
    shift, turn = np.linalg.norm(a.minus(b).reshape(2, 3), axis=1)
    return float(shift * 1e3), float(np.degrees(turn))


def boards(folder: Path) -> dict[str, tuple[float, ...]]:
    """By photo, the board-in-camera's distance from the published one: by points, then by lines."""
    intrinsics, board = BOARDS / "left_intrinsics.yml", Chessboard(9, 6, 0.025)
    photos = sorted(BOARDS.glob("left*.jpg"))
    by_points = solve(folder / "points", intrinsics, board, "--images", *photos)

    corners = read_observations(folder / "points" / "out" / "observations.csv")
    grid = board.corners.reshape(6, 9, 3)
    lines = {f"row{k}": grid[k, [0, -1]] for k in range(6)}
    lines |= {f"column{k}": grid[[0, -1], k] for k in range(9)}
    on_lines = [
        Observations.of_image(image, [f"{name}{k}" for k in index], rows.pixel)
        for image, rows in corners.by_image().items()
        for name, index in zip(("row", "column"), divmod(rows.feature.astype(int), 9), strict=True)
    ]
    (folder / "lines.csv").write_text(observations_text(Observations.concatenate(on_lines)))
    by_lines = solve(
        folder / "lines", intrinsics, Features(lines=lines), "--observations", folder / "lines.csv"
    )
    numbers = read_document(intrinsics).section("extrinsic_parameters").array("data", -1)
    published = Pose.from_rotation_vector(
        numbers.reshape(-1, 6)[:, 3:], numbers.reshape(-1, 6)[:, :3]
    )
    return {
        points.image: apart(points.pose.inverse(), published[k])
        + apart(edges.pose.inverse(), published[k])
        for k, (points, edges) in enumerate(
            zip(by_points.transforms, by_lines.transforms, strict=True)
        )
    }


def dots(folder: Path, radius: float | None) -> tuple[Result, tuple[float, float]]:
    """The result, and photo 01's distance from the reference. No radius means plain points."""
    grid = dot_grid(6, 6, 0.034, radius or 1.0)
    if not radius:
        grid = Features({name: circle.center for name, circle in grid.circles.items()})
    camera = Camera(320, 240, 272.397, 268.667, 163.181, 112.966, distortion=(0.0312, 0, 0, 0))
    result = solve(folder, camera, grid, "--images", DOTS)
    reference = Pose.from_rotation_vector(
        [-0.08870, -0.07574, 0.25439], [0.00933, -0.11617, -0.06219]
    )
    return result, apart(result.transforms[0].pose.inverse(), reference)


def arm(folder: Path, *flags: str) -> Result:
    hands = {}
    for number in range(1, 9):
        text = (ARM / f"franka_pose_rPe_{number}.yaml").read_text()
        values = [float(value) for value in re.findall(r"\[(.*)\]", text)]
        hands[f"franka_image-{number}.png"] = Pose.from_rotation_vector(values[:3], values[3:])
    folder.mkdir(exist_ok=True)
    (folder / "hands.csv").write_text(image_poses_text(hands))
    mount = Pose.from_rotation_vector(
        [0.057715, -0.033925, -0.042277], [0.001784, 0.009174, 1.581782]
    )
    camera = Camera(640, 480, 607.59314, 607.57495, 323.46283, 243.25529)
    return solve(
        folder, camera, Chessboard(9, 6, 0.0236), "--images", ARM, "--hand-poses",
        folder / "hands.csv", "--camera-pose", *_words(mount), *flags,
    )  # fmt: skip


def cube(folder: Path) -> tuple[Result, float]:
    """The result, and the RMS of the camera's height, which the desk holds constant, in mm."""
    corners = np.array([[k & 1, k >> 1 & 1, k >> 2] for k in range(8)]) * [-0.084, 0.084, 0.084]
    edges = {
        f"{k}{k | bit}": corners[[k, k | bit]] for k in range(8) for bit in (1, 2, 4) if ~k & bit
    }
    start = np.loadtxt(CUBE / "cube.0.pos")
    rough = Pose.from_rotation_vector(start[:3], start[3:]).inverse()
    camera = Camera(640, 480, 547.73676, 542.07441, 338.70370, 234.50833)
    flags = "--images", CUBE / "cube", "--rough-pose", *_words(rough)
    result = solve(folder, camera, Features(lines=edges), *flags)
    return result, 1e3 * float(np.std([transform.pose.xyz[2] for transform in result.transforms]))


def _words(pose: Pose) -> list[str]:
    return [f"{value:.9f}" for value in (*pose.xyz, *pose.rpy)]


def main() -> None:
    if not BOARDS.exists():
        print(f"The real data {ABSENT}.\n")
        return
    with TemporaryDirectory() as name:
        folder = Path(name)
        table(
            ["photo", "points, mm", "degrees", "lines, mm", "degrees"],
            ([photo, *errors] for photo, errors in boards(folder).items()),
        )
        rows = []
        for radius in (None, 0.0115, 0.01):
            result, errors = dots(folder / "dots", radius)
            given = f"circles, radius {radius * 1e3:g} mm" if radius else "points"
            rows.append([given, len(result.transforms), result.rms_px, *errors])
        table(["dots given as", "photos solved", "RMS px", "photo 01, mm", "degrees"], rows)
        result, height = cube(folder / "cube")
        table(
            ["cube: photos solved", "RMS px", "camera's height, RMS mm"],
            [[len(result.transforms), result.rms_px, height]],
        )
        scatter = arm(folder / "arm").details["repeatability"]
        sigma = arm(folder / "arm", "--fuse").transforms[0].sigma
        table(
            ["arm: board in base, RMS mm", "degrees", "fused base, worst sigma mm", "degrees"],
            [[scatter["metres"] * 1e3, np.degrees(scatter["radians"]),
              sigma[:3].max() * 1e3, np.degrees(sigma[3:].max())]],
        )  # fmt: skip
