# Parameters of rig.launch.xml beyond its arguments. The values are the defaults.
/**/rig:
  ros__parameters:
    # A camera is good when every sigma is within these, in metres and degrees.
    position_tolerance: 0.005
    rotation_tolerance_deg: 0.5
    # Take the mirror, the intrinsics and the prints as exact. Otherwise, how far off they may be.
    ideal: false
    curvature_sigma: 0.006
    focal_sigma: 0.005
    print_sigma: 0.002
    # A view is taken after this many frames of a still mirror, this many radians from every other.
    still_frames: 3
    new_angle: 0.02
    # auto follows each publisher; reliable or best_effort force it.
    reliability: auto
    # Write report.html beside the result.
    report: true
    # Megabytes of the views' images to keep with the result; 0 for none.
    keep_images: 200.0

/**/publisher:
  ros__parameters:
    # How long to hear the others' tf before the first broadcast.
    listen_seconds: 2.0
