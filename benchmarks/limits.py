"""Time and memory of the readers at a usual size, at ten times that, and at their limits."""

import tempfile
import time
from itertools import islice
from pathlib import Path

import cv2
import numpy as np
from support.bags import BagWriter

from benchmarks.mirror_speed import timed_solve
from benchmarks.tools import best_time, in_new_process, table
from mirror_calibration.errors import InputError
from mirror_calibration.formats import documents, pieces, tables, urdf
from mirror_calibration.formats.images import read_photo
from mirror_calibration.formats.observations import observations_text, read_observations
from mirror_calibration.formats.result import read_result, result_text
from mirror_calibration.formats.robot_poses import read_image_poses
from mirror_calibration.formats.target import read_target, target_text
from mirror_calibration.formats.trajectory import read_trajectory, tum_text
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.landmark.options import MAX_IMAGES
from mirror_calibration.mirror.formats import MAX_VERTICES, Cloud, ply_bytes, read_ply
from mirror_calibration.mirror.simulation.images import MirrorRenderer
from mirror_calibration.mirror.simulation.scene import mirror_scene
from mirror_calibration.model.observations import Observations
from mirror_calibration.model.result import Result, Transform
from mirror_calibration.model.target import Features, Target
from mirror_calibration.model.trajectory import Trajectory
from mirror_calibration.network.formats.occupancy_map import read_map
from mirror_calibration.simulation.rendering import with_noise
from mirror_calibration.tracking.tracker import TargetTracker


def timed_read(reader, path):
    return cpu_of_read(reader, path)[1]


def timed_detection(path, camera, target):
    def detect():
        assert len(TargetTracker(camera, target).detect(read_photo(path, camera))) > 40

    return best_time(detect, 1)


def rows(folder, times):
    rng, path = np.random.default_rng(0), folder / "file"
    scene = mirror_scene(rng, 10, distance=0.3)
    renderer = MirrorRenderer(scene)
    pictures = [with_noise(renderer.render(planes), rng) for planes in scene.planes]

    views = [
        Observations.of_image(str(i), range(50), rng.random((50, 2))) for i in range(2000 * times)
    ]
    path.write_text(observations_text(Observations.concatenate(views)))
    yield (
        f"observations, {100_000 * times:,} rows",
        *in_new_process(timed_read, read_observations, path),
    )
    count = 20_000 * times
    path.write_text(
        tum_text(Trajectory(np.arange(count) / 30, Pose.from_planar(rng.random((count, 3)))))
    )
    yield f"trajectory, {count:,} poses", *in_new_process(timed_read, read_trajectory, path)
    path.write_text(
        target_text(Target(Features({str(i): rng.random(3) for i in range(1000 * times)})))
    )
    yield f"target, {1000 * times:,} points", *in_new_process(timed_read, read_target, path)

    camera = scene.camera.resized(2.5 if times == 1 else 8)
    cv2.imwrite(str(folder / "photo.jpg"), cv2.resize(pictures[0], camera.size))
    label = f"photo, {camera.width * camera.height / 1e6:.0f} megapixels, read and detected"
    yield label, *in_new_process(timed_detection, folder / "photo.jpg", camera, scene.target)

    count, bag_path = 300 * times, folder / f"bag{times}"
    with BagWriter(bag_path, "mcap") as bag:
        bag.camera_info("/camera_info", 1, scene.camera)
        for i in range(count):
            bag.image("/image", 1 + i / 30, pictures[i // 30 % 10])
    path.write_text(target_text(scene.target))
    words = ["mirror", "--bag", bag_path, "--target", path, "--out", folder / "out", "--no-report"]
    yield f"bag, {count:,} images of 1024x768, solved", *in_new_process(timed_solve, words)


def cpu_of_read(reader, path):
    start = time.process_time()
    try:
        outcome = reader(path) and "read"
    except InputError as error:
        outcome = "refused" if "limit" in str(error) or "twice" in str(error) else str(error)
    return outcome, time.process_time() - start


def filled(row, head="", count=pieces.MAX_ROWS, tail=""):
    """As many rows as the limits allow. `row` has a `%d` for its number, and 1000 random forms."""
    rng = np.random.default_rng(0)
    forms = [row(Pose.from_rpy(*rng.uniform(-1, 1, (2, 3)))) + "\n" for _ in range(1000)]
    count = min(
        count, int(0.999 * tables.MAX_BYTES / len("".join(forms) % ((count,) * 1000)) * 1000)
    )
    yield head
    for start in range(0, count, 1000):
        numbers = tuple(range(start, min(start + 1000, count)))
        yield "".join(islice(forms, len(numbers))) % numbers
    yield tail


def largest_files():
    """A label, a reader, and the file's text in parts."""

    def words(values, form="{!r}", gap=" "):
        return gap.join(form.format(value) for value in np.hstack(values).tolist())

    def tum(form, gap=" "):
        return lambda pose: "%d.5" + gap + words([pose.xyz, pose.quaternion], form, gap)

    most, header = pieces.MAX_ROWS, "image,feature,u,v\n"
    yield "TUM, 6 decimals", read_trajectory, filled(tum("{:.6f}"))
    yield "TUM, 17 digits", read_trajectory, filled(tum("{!r}"))
    yield "TUM, too many rows", read_trajectory, filled(tum("{:.1f}"), count=most + 100)
    commas = filled(lambda pose: tum("{:.6f}", ";")(pose).replace(".", ","))
    yield "TUM, semicolons and decimal commas", read_trajectory, commas
    planar = filled(lambda pose: "%d," + words([pose.planar], gap=","), "stamp,x,y,yaw\n")
    yield "planar CSV", read_trajectory, planar
    kitti = filled(
        lambda p: words(np.column_stack([p.rotation, p.xyz]), "{:e}") + "%.0s", count=3_000_000
    )
    yield "KITTI, 3,000,000 rows", read_trajectory, kitti
    echo = filled(
        lambda pose: tum("{!r}", ",")(pose).replace(".5", ",5,odom,base", 1) + ",0.0" * 78
    )
    yield "`ros2 topic echo --csv` of Odometry", read_trajectory, echo

    def hand(pose):
        return "view_%d.png," + words([pose.xyz, pose.rpy], "{:.6f}", ",")

    names = "image,x,y,z,roll,pitch,yaw\n"
    yield "hand poses", read_image_poses, filled(hand, names)
    twice = filled(hand, names, most - 1, "view_7.png,0,0,0,0,0,0\n")
    yield "hand poses, one twice", read_image_poses, twice
    long = filled(
        lambda p: "%d,7," + words([p.xyz[:2]], gap=","),
        header,
        most - 1,
        f"{'a' * 255},{'b' * 255},1,2\n",
    )
    yield "observations, two names of 255 characters", read_observations, long
    quoted = filled(lambda pose: '"é%d","7",' + words([pose.xyz[:2]], gap=","), header)
    yield "observations, quoted", read_observations, quoted
    stamped = filled(lambda pose: "%d.5,7," + words([pose.xyz[:2]], gap=","), "stamp,feature,u,v\n")
    yield "observations, by stamp", read_observations, stamped

    def point(pose):
        return f"  %d: [{words([pose.xyz], gap=', ')}]"

    points, count = "type: features\npoints:\n", documents.MAX_VALUES // 4 - 1
    yield f"target, {count:,} points", read_target, filled(point, points, count)
    yield "YAML, too many values", read_target, ["a: [", "1," * (documents.MAX_BYTES // 2 - 4), "]"]
    pose = Transform(
        "map", "base", Pose.from_rpy([1, 2, 3], [1, 1, 1]), np.full((6, 6), 1e-6 / 3), image="0"
    )
    head, entry = result_text(Result("landmark", "good", transforms=[pose])).split("transforms:\n")
    entry = entry.partition("points:")[0]
    yield f"result, {MAX_IMAGES:,} poses", read_result, [head, "transforms:\n", entry * MAX_IMAGES]
    elements = '<a b="a value that fills the file up to its limit of 64 MB, or so"/>' * (
        urdf.MAX_ELEMENTS - 20_000
    )
    yield "URDF, 64 MB", urdf.read_urdf, ["<robot>", elements, "</robot>"]
    yield (
        "map, 200,000,000 cells",
        read_map,
        ["image: map.pgm\nresolution: 0.05\norigin: [0, 0, 0]"],
    )
    header = ply_bytes(Cloud(np.zeros((0, 3)), np.zeros((0, 3))), "base").decode()
    header = header.replace("vertex 0", f"vertex {MAX_VERTICES}")
    yield f"binary PLY, {MAX_VERTICES:,} vertices", read_ply, [header, *["\0" * MAX_VERTICES] * 15]


def rows_at_the_limits(folder):
    path = folder / "largest"
    (folder / "times.txt").write_text("".join(f"{n / 10:e}\n" for n in range(3_000_000)))
    (folder / "map.pgm").write_bytes(b"P5\n20000 10000\n255\n" + bytes(200_000_000))
    for label, reader, parts in largest_files():
        with path.open("w", encoding="utf-8") as file:
            file.writelines(parts)
        (outcome, seconds), peak = in_new_process(cpu_of_read, reader, path)
        size = (folder / "map.pgm" if reader is read_map else path).stat().st_size
        yield label, round(size / 2**20), outcome, seconds, round(peak)


def main():
    with tempfile.TemporaryDirectory() as folder:
        measured = zip(rows(Path(folder), 1), rows(Path(folder), 10), strict=True)
        table(
            ["input", "seconds", "peak MB"],
            ((n, s, round(m)) for pair in measured for n, s, m in pair),
        )
        table(["file", "MB", "is", "CPU seconds", "peak MB"], rows_at_the_limits(Path(folder)))
