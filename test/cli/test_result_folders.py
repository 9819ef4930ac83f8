"""No command loses a file of the user's, or an earlier answer."""

import os
import re
import shlex
import shutil
import signal
import subprocess
import sys

import pytest
from support.data import ROOT

from mirror_calibration.formats.default_folders import camera_folder, default_answers
from mirror_calibration.formats.result import read_result
from mirror_calibration.formats.result_folder import save_result
from mirror_calibration.formats.solves import MANIFEST, earlier_solves
from mirror_calibration.model.result import Result
from mirror_calibration.model.target import Corner, Target
from mirror_calibration.sources.journal import Journal

FORMAT_1 = ROOT / "test/fixtures/format_1"
NAMES = [
    *("camera.yaml", "target.yaml", "observations.csv", "report.html", "body.ply"),
    *("footprint.yaml", "odometry.csv", "odometry.txt", "hand_poses.csv", "camera_pose.yaml"),
    *("camera_poses.txt", "site.yaml", "map.yaml", "map.pgm", "poses.csv", "trajectory.csv"),
    *("cameras", "last_answer/notes.txt", "result_files/target.yaml"),
]


def files(folder, hidden=("earlier_results", ".")):
    found = {p.relative_to(folder).as_posix(): p for p in folder.rglob("*") if p.is_file()}
    return {name: path.read_bytes() for name, path in found.items() if not name.startswith(hidden)}


def simulated(run, folder, method):
    """The command that solves it, without --out."""
    printed = run("simulate", method, "--no-images", "--out", folder)[1]
    return [*shlex.split(printed.splitlines()[-1])[1:-2], "--no-report"]


@pytest.fixture
def solve(mirror, scene_folder):
    return lambda *words: mirror(
        "--observations", scene_folder / "observations.csv", "--no-report", *words
    )


@pytest.mark.parametrize("method", ["mirror", "motion", "landmark", "network"])
@pytest.mark.thorough
def test_the_users_files_stay_as_they_are(run, tmp_path, method):
    words, mine = simulated(run, tmp_path / "in", method), tmp_path / "mine"
    for name in NAMES:
        (mine / name).parent.mkdir(parents=True, exist_ok=True)
        (mine / name).write_text(f"my own {name}")
    for out in (tmp_path / "in", mine, mine):
        before = files(out, ("result", "earlier", "."))
        status, printed, _ = run(*words, "--out", out)
        assert (status, "Left your own" in printed) == (0, True)
        assert before.items() <= files(out).items()
    assert (mine / "result_files/target.yaml").read_text() == "my own result_files/target.yaml"
    copies = [
        str(word).replace(str(tmp_path / "in"), str(mine / "result_files_2")) for word in words
    ]
    if method in ("mirror", "network"):  # their copies have the names of these inputs
        assert run(*copies, "--out", tmp_path / "again")[0] == 0
        assert run("compare", "--check", mine, tmp_path / "again")[0] == 0


def test_a_folder_holds_the_files_of_one_solve(run, solve, tmp_path):
    assert run(*simulated(run, tmp_path / "in", "network"), "--out", tmp_path / "out")[0] == 0
    network = files(tmp_path / "out")
    assert solve()[0] == 0
    assert set(files(tmp_path / "out")) == {
        *("result.yaml", "camera.yaml", "camera_refined.yaml", "target.yaml", "observations.csv")
    }
    assert files(earlier_solves(tmp_path / "out")[0].folder) == network


def test_an_edited_input_stays_and_the_same_command_works_again(mirror, solve, tmp_path):
    solve()
    out = tmp_path / "out"
    edited = "# measured with calipers\n" + (out / "target.yaml").read_text()
    (out / "target.yaml").write_text(edited)
    for _ in range(2):
        assert mirror("--observations", out / "observations.csv", "--no-report", folder=out)[0] == 0
    assert (out / "target.yaml").read_text() == edited


def test_a_result_yaml_that_is_no_result_is_refused(solve, tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "out/result.yaml").write_text("score: 7\n")
    status, printed, complaint = solve()
    assert (status, printed, "is no result of a solve" in complaint) == (2, "", True)
    assert files(tmp_path / "out") == {"result.yaml": b"score: 7\n"}


def test_a_folder_with_no_manifest_is_recognised_but_for_the_users_files(solve, tmp_path):
    out = shutil.copytree(FORMAT_1, tmp_path / "out")
    os.utime(shutil.copytree(FORMAT_1, out / "last_answer") / "result.yaml", (1e9, 1e9))
    (out / "odometry.csv").write_text("stamp,x,y,yaw\n")
    (out / "footprint.yaml").write_text("footprint: mine\n")
    status, printed, _ = solve()
    assert (status, "Left your own" in printed) == (0, False)
    assert not (out / "body.ply").exists()
    assert (out / "footprint.yaml").read_text() == "footprint: mine\n"
    assert (out / "odometry.csv").exists()
    older, newer = (files(solve.folder) for solve in earlier_solves(out))
    assert older == files(FORMAT_1)
    assert newer == {name: data for name, data in older.items() if name != "footprint.yaml"}


def test_every_answer_is_kept_and_a_poorer_one_says_how_to_go_back(
    run, mirror, solve, scene_folder, tmp_path
):
    solve()
    good, rows = files(tmp_path / "out"), (scene_folder / "observations.csv").read_text()
    assert "poorer" not in solve()[1]
    (tmp_path / "few.csv").write_text(re.sub(r"(?m)^view_00[4-9].*\n", "", rows))
    printed = mirror("--observations", tmp_path / "few.csv", "--no-report")[1]
    assert re.search(
        r"This result \(weak, .* poorer than the answer that it replaces \(good", printed
    )
    assert re.findall("mirror: (\\w+)", run("history", tmp_path / "out")[1]) == [
        "good",
        "good",
        "weak",
    ]

    for _ in range(2):
        assert run(*shlex.split(printed.splitlines()[-1])[1:])[0] == 0
        assert files(tmp_path / "out") == good
    verdicts = [solve.result.verdict for solve in earlier_solves(tmp_path / "out")]
    assert verdicts == ["good", "good", "weak"]
    status, _, complaint = run("history", tmp_path / "out", "--restore", "yesterday")
    assert (status, "no earlier solve is named" in complaint) == (2, True)


SAVE = """
import os, pathlib, signal, sys
from mirror_calibration.formats.result_folder import save_result
from mirror_calibration.model.result import Result

signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
folder, number, step = pathlib.Path(sys.argv[1]), int(sys.argv[2]), 0
while True:
    step, place = step + 1, folder / str(step)
    save_result(place, Result("old", "good"), {"a.txt": "old", "b/c.txt": "old", "d.txt": "old"})
    if not os.fork():
        left = [step]
        def count(event, _):
            if event in ("os.rename", "os.remove", "os.link"):
                left[0] -= 1
                if not left[0]:
                    os.kill(os.getpid(), number)
        sys.addaudithook(count)
        try:
            save_result(place, Result("new", "good"), {"a.txt": "new", "b/c.txt": "new"})
        except KeyboardInterrupt:
            os._exit(1)
        os._exit(0)
    if not os.wait()[1]:
        break
"""


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_signal_at_any_step_leaves_all_old_or_all_new(run, tmp_path, number):
    subprocess.run([sys.executable, "-c", SAVE, tmp_path, str(int(number))], check=True)
    seen = set()
    for folder in tmp_path.iterdir():
        if number == signal.SIGKILL:
            assert len({data for name, data in files(folder).items() if "txt" in name}) <= 1
            assert run("history", folder)[0] == 0  # any use of the folder completes the swap
        age = read_result(folder).method
        names = ["a.txt", "b/c.txt"] + ["d.txt"] * (age == "old")
        assert files(folder, ("earlier", "result", ".")) == dict.fromkeys(names, age.encode())
        assert age == "old" or earlier_solves(folder)[0].result.method == "old"
        seen.add(age)
    assert len(list(tmp_path.iterdir())) > 10
    assert seen == ({"old", "new"} if number == signal.SIGKILL else {"new"})


def test_a_manifest_reaches_nothing_outside_its_folder(tmp_path):
    (tmp_path / "outside.txt").write_text("same")
    save_result(tmp_path / "out", Result("old", "good"), {"inside.txt": "same"})
    manifest = tmp_path / "out" / MANIFEST
    manifest.write_text(manifest.read_text().replace("inside.txt", "../outside.txt"))
    save_result(tmp_path / "out", Result("new", "good"), {})
    assert (tmp_path / "outside.txt").exists()


def test_simulate_and_cloud_replace_only_their_own(run, tmp_path):
    scene = ["simulate", "mirror", "--views", 3, "--out", tmp_path / "scene"]
    assert run(*scene)[0] == 0
    (tmp_path / "scene/images/mine.png").write_text("mine")
    (tmp_path / "scene/.written_by_simulate.json").unlink()  # as version 0.1.0 left it
    assert run(*scene, "--views", 1)[0] == 0
    assert set(files(tmp_path / "scene/images")) == {"mine.png", "view_000.png"}
    (tmp_path / "scene/target.yaml").write_text("# mine")
    before = files(tmp_path / "scene")
    assert (run(*scene, "--seed", 5)[0], files(tmp_path / "scene")) == (2, before)

    cloud = ["cloud", "--ply", FORMAT_1 / "body.ply", "--out", tmp_path]
    assert [run(*cloud)[0] for _ in range(2)] == [0, 0]
    (tmp_path / "footprint.yaml").write_text("mine")
    assert (run(*cloud)[0], (tmp_path / "footprint.yaml").read_text()) == (2, "mine")


def test_a_nodes_store_leaves_the_users_folders_alone(tmp_path):
    for name in ("collected", "discarded"):
        (tmp_path / name).mkdir()
        (tmp_path / name / "observations.csv").write_text("mine")
    before, journal = files(tmp_path), Journal(tmp_path, Target(Corner()))
    for finish in (journal.set_aside, journal.set_aside, lambda: journal.replace([])):
        journal.add(["view", "ours", 0.0, "", ["a"], [[1.0, 2.0]]])
        journal.save()
        assert Journal(tmp_path, Target(Corner())).resume(lambda _: None) is not None
        finish()
    assert before.items() <= files(tmp_path).items()
    assert b"ours" in files(tmp_path)["discarded_2/part_00000.jsonl"]


def test_default_folders_are_one_a_camera_and_never_the_demos(tmp_path, monkeypatch):
    monkeypatch.setenv("ROS_HOME", str(tmp_path))
    home = tmp_path / "mirror_calibration"
    for name in ("solver", "demo", "left/solver"):
        shutil.copytree(FORMAT_1, home / name)
    own = read_result(FORMAT_1).transforms[0].child
    assert camera_folder(home / "solver", own) == home / "solver"
    assert camera_folder(home / "solver", "rear/optical") == home / "solver.rear_optical"
    save_result(home / "left/solver", Result.failed("mirror", "Too few views."), {})

    def found(namespace):
        return {answer.folder.relative_to(home).parts[0] for answer in default_answers(namespace)}

    assert (found("/"), found("/left"), found("/right")) == (
        {"solver", "left"},
        {"left"},
        {"solver"},
    )
    assert all(answer.result.transforms for answer in default_answers("/"))
