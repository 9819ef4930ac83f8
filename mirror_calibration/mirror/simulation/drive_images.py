"""What the camera of a drive sees."""

from mirror_calibration.geometry.arrays import Floats
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.mirror.simulation.drive import DriveScene
from mirror_calibration.mirror.simulation.household_images import HouseholdRenderer, Sheet
from mirror_calibration.simulation.rendering import target_surfaces


def drive_renderer(scene: DriveScene) -> HouseholdRenderer:
    """Draws the wall mirror, the target in it, and the floor sheet both in it and before it."""

    def camera_T_sheet(stamps: Floats) -> Pose:
        return (scene.ride.at(stamps) @ scene.views.base_T_camera).inverse() @ scene.world_T_sheet

    sheet = Sheet(target_surfaces(scene.sheet), scene.sheet_print, camera_T_sheet)
    return HouseholdRenderer(scene.views, sheet=sheet)
