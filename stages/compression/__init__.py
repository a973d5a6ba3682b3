"""The compression study: the paper's compressor, its baselines and the codec, on aerial scenes."""
