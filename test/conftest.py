import os
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

# For `support` and `benchmarks`. Humble's pytest 6.2 has no `pythonpath` setting.
sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
sys.path.insert(0, str(Path(__file__).resolve().parent))

from mirror_calibration.simulation.isolation import keep_to_this_machine

keep_to_this_machine()
for variable in ("OPENBLAS_NUM_THREADS", "OPENCV_FOR_THREADS_NUM"):  # the tests run in parallel
    os.environ.setdefault(variable, "1")

HAS_ROS = find_spec("rclpy") is not None
collect_ignore = [] if HAS_ROS or os.environ.get("CI") else ["nodes"]


def pytest_report_header():
    return f"TEST_SEED={os.environ.get('TEST_SEED', '0')}"


def pytest_terminal_summary(terminalreporter):
    if collect_ignore:
        terminalreporter.write_line("rclpy is not installed: test/nodes was NOT run", red=True)


@pytest.fixture(autouse=True, scope="session")
def bags_need_rosbags():
    """Without that optional package, a test is skipped at the point where it opens a bag."""
    with pytest.MonkeyPatch.context() as patch:
        if not find_spec("rosbags"):
            from support.bags import need_rosbags

            patch.setattr("mirror_calibration.formats.bag.Bag.__enter__", lambda _: need_rosbags())
        yield


@pytest.fixture
def rng():
    from support.seeds import generator

    return generator()


@pytest.fixture
def ros(tmp_path, monkeypatch):
    from support.ros import Ros

    monkeypatch.setenv("ROS_HOME", str(tmp_path / "ros_home"))
    client = Ros(tmp_path)
    yield client
    client.close()


@pytest.fixture
def run(capfd):
    """The command line: returns its status, standard output and standard error."""
    from mirror_calibration.cli import main

    def call(*words):
        return (main([str(word) for word in words]), *capfd.readouterr())

    return call
