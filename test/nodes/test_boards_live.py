"""The tracker node on a board that is, or is not, what its file says."""

from dataclasses import replace

import pytest
from sensor_msgs.msg import Image, PointCloud2
from support.boards import CAMERA, flipped, photo
from support.live_mirror import header, latch_camera

from mirror_calibration.formats.target import target_text
from mirror_calibration.model.target import Aprilgrid, Target
from mirror_calibration.nodes.ros.images import image_message

BOARD = Aprilgrid(10, 8, 0.03, 0.3)


@pytest.mark.thorough
def test_the_tracker_says_what_is_there_until_it_finds_the_target(ros, tmp_path):
    (tmp_path / "t.yaml").write_text(target_text(Target(BOARD)))
    node = ros.start("tracker", target=tmp_path / "t.yaml")
    latch_camera(ros, CAMERA)
    seen, images = ros.collect(PointCloud2, "observations"), ros.publisher(Image, "image")

    def shown(picture):
        count = len(seen)
        images.publish(image_message(header(), picture))
        ros.wait(lambda: len(seen) > count)
        return ros.status("/tracker").get("message", "")

    swapped, negative = (
        flipped(photo(replace(BOARD, columns=8, rows=10))[0]),
        ~flipped(photo(BOARD)[0]),
    )
    ros.wait(lambda: "`tagCols: 4` and `tagRows: 5`" in shown(swapped))
    ros.wait(lambda: shown(negative) == "80 points in sight.")
    node.interrupt()
    assert node.output.count("rows and columns swapped: write") == 1
