"""What a codec model is: the constants and files that its training and its runtime share."""
