"""What is minimised, how a point is judged, and the one loop that runs every method."""
