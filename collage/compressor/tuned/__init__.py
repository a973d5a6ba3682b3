"""Our variant of the compressor, within the paper's rules: one pass, no search over domains, no entropy coder."""
