"""The names of a floor sheet's features, which share an image with those of the robot's target."""

DIRECT, MIRRORED = "floor/", "floor_mirrored/"


def sheet_prefix(feature: str) -> str:
    """`DIRECT` or `MIRRORED`, by how the sheet was seen; empty for any other feature."""
    return next((prefix for prefix in (DIRECT, MIRRORED) if feature.startswith(prefix)), "")
