"""Code that exists only for what earlier releases wrote.

`container.py` reads the frames of format versions 1 to 3, `lossless.py` their exact parts, and
`symbols.py` the streams of versions 1 and 2. `early_model` runs models of version 1, such as
aerial-1. The classes subclass the current code, and override only what differed.
"""
