"""The methods that the collages are compared with. Each takes RGB images through real bytes."""
