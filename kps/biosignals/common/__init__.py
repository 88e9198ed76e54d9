"""What the biosignal processors and analyses share."""
