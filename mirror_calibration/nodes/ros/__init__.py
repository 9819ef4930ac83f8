"""What the nodes share: parameters, inputs, messages, tf, images and background work."""
