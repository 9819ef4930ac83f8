"""Two cameras, each with a mirror that goes from pose to pose, for the simulator node.

`config/demo_rig.yaml` is their rig.
"""

import numpy as np

from mirror_calibration.errors import InputError
from mirror_calibration.mirror.simulation.household import IN_HAND
from mirror_calibration.mirror.simulation.rig import fanned_rig
from mirror_calibration.mirror.simulation.streams import FRAMES_A_POSE, stepped_stream
from mirror_calibration.simulation.live import LiveCamera, LiveScene, LiveSettings


def live_scene(rng: np.random.Generator, settings: LiveSettings) -> LiveScene:
    if settings.target:
        raise InputError("the rig's simulator shows the demo's board: leave target out")
    rig = fanned_rig(rng, settings.views, defects=IN_HAND)
    cameras = {
        name: LiveCamera(scene.camera, stepped_stream(scene, settings.blur).picture, name)
        for name, scene in rig.scenes.items()
    }
    truth = [(each.parent, each.child, each.pose) for each in rig.truth.transforms]
    return LiveScene(cameras, lambda _: truth, frames=(settings.views + 2) * FRAMES_A_POSE)
