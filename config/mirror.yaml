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
    # A resting mirror gives one view, once the target has moved less than still_angle (radians in the
    # image) for still_frames frames, if it is new_angle from every rest so far. With hold_still, no
    # other frames are taken: raise still_angle then for a shaky hand.
    still_angle: 0.003
    still_frames: 3
    new_angle: 0.02
    # No more views are taken. By default 3000, or 300 with hold_still. A drive is thinned to 1200 instead.
    # max_views: 3000
    # With drive: how well target_height or height is known (metres), and for floor_target, the base
    # frame above the floor (by default above base_footprint, or 0).
    # height_sigma: 0.002
    # base_height: 0.0
    # With drive: seconds to add to the camera's stamps. Up to 2 s more is found from the data.
    # time_offset: 0.0
    # With drive: where nothing publishes odom, the base is followed in this frame of tf.
    # odom_frame: odom
    # What you know of the equipment: the glass before the silver (metres; 0 for a front-surface mirror)
    # and the shutter's time from the first row to the last (seconds; 0 for a global shutter).
    # glass_thickness: 0.003
    # readout: 0.02
    # How far off these may be, 1 sigma: the mirror's curvature (per metre), the focal length and each
    # axis of the print (relative).
    # curvature_sigma: 0.006
    # focal_sigma: 0.005
    # print_sigma: 0.002
    # With estimate_intrinsics: plumb_bob, rational_polynomial or equidistant; camera_info's by default.
    # lens_model: plumb_bob
    # With estimate_intrinsics, if neither the tracker nor camera_info tells it.
    # image_size: [1280, 960]
    # With reconstruct: points further than this from target and camera are the room (metres).
    body_radius: 1.0
    # Write report.html beside the result.
    report: true
    # Megabytes of the views' images to keep with the result; 0 for none.
    keep_images: 200.0
    # The result's child frame, if the images' frame_id is not the optical frame.
    # camera_frame: camera_optical_frame

/**/publisher:
  ros__parameters:
    # How long to hear the robot's own tf before the first broadcast.
    listen_seconds: 2.0
