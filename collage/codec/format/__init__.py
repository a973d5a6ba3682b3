"""What the bytes of a .clg file and of a model file mean. docs/format.md describes both. Nothing here needs torch."""
