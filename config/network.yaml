# Parameters of network.launch.xml beyond its arguments. The values are the defaults.
/**/camera_network:
  ros__parameters:
    # A camera is good when every sigma is within these, in metres and degrees.
    position_tolerance: 0.05
    rotation_tolerance_deg: 1.0
    # How far cameras hang from the map's walls, in metres; 0 leaves the wall prior out.
    wall_sigma: 0.2
    # Look for a constant delay in each camera's stamps.
    estimate_delays: true
    # How far from exact things are, as 1 sigma: relative for the first two, and then in metres.
    focal_sigma: 0.005
    print_sigma: 0.002
    floor_sigma: 0.005
    map_sigma: 0.015
    # Take the intrinsics, the robot, the floor and the map as exact.
    ideal: false
    # Where nothing publishes odom, odometry is base_frame in odom_frame, from tf.
    base_frame: base_link
    odom_frame: odom
    # auto follows each publisher; reliable or best_effort force it.
    reliability: auto
    # Write report.html beside the result.
    report: true
    # Megabytes of the views' images to keep with the result; 0 for none.
    keep_images: 200.0
    # The result's parent frame, if it is not the frame_id of the poses.
    # map_frame: map
    # A result.yaml whose cameras are held fixed, to recover the path or to add a camera.
    # known: result.yaml

/**/publisher:
  ros__parameters:
    # How long to hear the others' tf before the first broadcast.
    listen_seconds: 2.0
