import pytest

from mirror_calibration.cli import main


@pytest.fixture(scope="session")
def scene_folder(tmp_path_factory):
    """What `simulate mirror` writes. Tests only read it."""
    folder = tmp_path_factory.mktemp("scene")
    assert main(["simulate", "mirror", "--views", "8", "--out", str(folder)]) == 0
    return folder


@pytest.fixture
def mirror(run, scene_folder, tmp_path):
    """The `mirror` command with that folder's camera and target, unless given others."""

    def call(*words, folder=scene_folder):
        known = ["--camera", folder / "camera.yaml", "--target", folder / "target.yaml"]
        return run("mirror", *known, "--out", tmp_path / "out", *words)

    return call
