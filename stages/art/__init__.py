"""The fractalizer, the texturizer and the gallery."""
