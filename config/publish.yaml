/**/publisher:
  ros__parameters:
    # How long to hear the robot's own tf before the first broadcast. Raise it if the camera's
    # driver starts late; the publisher also corrects itself when the driver's frames appear.
    listen_seconds: 2.0
