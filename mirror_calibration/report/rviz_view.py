"""An rviz configuration whose view is fitted to a scene."""

import numpy as np
import yaml

from mirror_calibration.geometry.arrays import Floats, norm

_HALF_FIELD = np.radians(22.5)  # rviz's, from the middle to the top


def fitted_view(config: str, points: Floats, yaw: float | None = None) -> str:
    """The configuration, with its camera aimed at points (N, 3) of the fixed frame.

    `yaw` is the direction from them to the camera.
    """
    content = yaml.safe_load(config)
    manager = content["Visualization Manager"]
    centre = (points.min(axis=0) + points.max(axis=0)) / 2
    # An overlay leaves the scene a pane that is higher than wide.
    narrow = any(display["Class"].endswith("/Image") for display in manager["Displays"])
    distance = norm(points - centre).max() / np.tan(_HALF_FIELD) * (1.25 if narrow else 0.85)
    manager["Views"]["Current"] |= {
        "Target Frame": "<Fixed Frame>",
        "Focal Point": dict(zip("XYZ", centre.tolist(), strict=True)),
        "Distance": float(distance),
        **({} if yaw is None else {"Yaw": float(yaw % (2 * np.pi))}),
    }
    return yaml.safe_dump(content, sort_keys=False)
