# Parameters of motion.launch.xml beyond its arguments. The values are the defaults.
/**/motion:
  ros__parameters:
    # A result is good when every sigma is within these, in metres and degrees.
    position_tolerance: 0.01
    rotation_tolerance_deg: 0.5
    # How well a height that is given, or taken from tf, is known (metres).
    height_sigma: 0.005
    # With target_on_floor: the base frame above the floor. By default, above base_footprint, or 0.
    # base_height: 0.0
    # How well the intrinsics and the print are known (relative), how square a corner is (degrees),
    # and how wavy the floor (metres).
    focal_sigma: 0.005
    print_sigma: 0.002
    corner_sigma_deg: 0.5
    floor_sigma: 0.0005
    # Seconds to add to the camera's stamps. Up to 2 s more is found from the data.
    time_offset: 0.0
    # Where nothing publishes odom, the base is followed in this frame of tf.
    odom_frame: odom
    # Write report.html beside the result.
    report: true
    # Megabytes of the views' images to keep with the result; 0 for none.
    keep_images: 200.0
    # The result's child frame, if the images' frame_id is not the optical frame.
    # camera_frame: camera_optical_frame
