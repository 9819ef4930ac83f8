# Parameters of mirror.launch.xml beyond its arguments. The values are the defaults.
/**/tracker:
  ros__parameters:
    # auto follows the publisher; reliable or best_effort force it.
    reliability: auto
    # Whether the images are rectified. By default, true if the topic is named like image_rect.
    # rectified: false
    # A CSV (feature,u,v) of plain fiducials in the first image, for targets with no code on them.
    # seeds: seeds.csv

/**/solver:
  ros__parameters:
    # A result is good when every sigma is within these, in metres and degrees.
    position_tolerance: 0.005
    rotation_tolerance_deg: 0.5
    # A view is taken once the target has moved less than still_angle (radians in the image) for
    # still_frames frames, if it is new_angle from every view so far. Raise still_angle for a shaky hand.
    still_angle: 0.003
    still_frames: 3
    new_angle: 0.02
    max_views: 300
    # With reconstruct: points further than this from target and camera are the room (metres).
    body_radius: 1.0
    # Write report.html beside the result.
    report: true
    # The result's child frame, if the images' frame_id is not the optical frame.
    # camera_frame: camera_optical_frame

/**/publisher:
  ros__parameters:
    # How long to hear the robot's own tf before the first broadcast.
    listen_seconds: 2.0
