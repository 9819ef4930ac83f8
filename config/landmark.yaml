# Parameters of landmark.launch.xml beyond its arguments. The values are the defaults.
/**/tracker:
  ros__parameters:
    # auto follows the publisher; reliable or best_effort force it.
    reliability: auto

/**/landmark:
  ros__parameters:
    # A pose is good when every sigma is within these, in metres and degrees.
    position_tolerance: 0.02
    rotation_tolerance_deg: 1.0
    # Weak poses are published too, with their covariance, unless this is true.
    only_good: false
    # One sigma of the focal length and of the print's size, as shares. Zero means exact.
    focal_sigma: 0.005
    print_sigma: 0.002
    # How well tf knows the camera's place on the robot: one sigma, in metres and radians.
    # With zeros it counts as measured by hand.
    camera_pose_sigma: [0.0, 0.0]
    # A calibration to use in place of tf's last link to the camera, with its covariance.
    # camera_pose: result.yaml
    # Seconds that an image waits for tf to reach its stamp.
    tf_timeout: 1.0
    # Images that may wait to be solved; 1 gives the least delay.
    queue_size: 20
    # Above 1, each pose also uses earlier views, related through odom_frame.
    fuse_views: 1
    fuse_seconds: 10.0
    odom_frame: odom
    # The optical frame, if the images' frame_id is another.
    # camera_frame: camera_optical_frame
