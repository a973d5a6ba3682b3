"""Neural network layers that the applications share."""
