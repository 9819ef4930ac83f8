"""A drawing as rviz markers, with lines and text sized to it."""

from dataclasses import replace

import numpy as np
from geometry_msgs.msg import Vector3
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker, MarkerArray

from mirror_calibration.geometry.pose import Pose
from mirror_calibration.nodes.ros.messages import point_message, pose_message
from mirror_calibration.report.drawing import Drawing, Ellipsoid, Lines, Points, Shape
from mirror_calibration.report.legibility import TEXT_PENS, legible, pen_width


def marker_array(drawing: Drawing | None) -> MarkerArray:
    """It first deletes whatever was shown before."""
    markers = [Marker(action=Marker.DELETEALL)]
    if drawing:
        pen = pen_width(drawing)
        for number, shape in enumerate(legible(drawing, pen), 1):
            marker = _marker(_for_a_dark_ground(shape), pen)
            marker.header, marker.ns, marker.id = Header(frame_id=drawing.frame), shape.name, number
            markers.append(marker)
    return MarkerArray(markers=markers)


def _for_a_dark_ground(shape: Shape) -> Shape:
    red, green, blue = (part / max(shape.colour) for part in shape.colour)
    return replace(shape, colour=(red, green, blue))


def _marker(shape: Shape, pen: float) -> Marker:
    marker = Marker(color=ColorRGBA(**dict(zip("rgb", shape.colour, strict=True)), a=1.0))
    pose, scale = Pose.identity(), np.full(3, 2 * pen)
    if isinstance(shape, Lines):
        marker.type, scale = Marker.LINE_LIST, np.array([pen, 0, 0])
        marker.points = [point_message(point) for point in shape.segments.reshape(-1, 3)]
    elif isinstance(shape, Points):
        marker.type = Marker.SPHERE_LIST
        marker.points = [point_message(point) for point in shape.points]
    elif isinstance(shape, Ellipsoid):
        pose, radii = shape.axes()
        marker.type, marker.color.a, scale = Marker.SPHERE, 0.35, np.maximum(2 * radii, 1e-4)
    else:
        marker.type, marker.text = Marker.TEXT_VIEW_FACING, shape.text
        # Where rviz reads x, it is the width of a space, which is otherwise that of 1 m text.
        pose, scale = Pose(np.eye(3), shape.position), TEXT_PENS * pen * np.array([0.4, 0, 1])
    marker.pose, marker.scale = pose_message(pose), point_message(scale, Vector3)
    return marker
