"""Code that exists only for what earlier releases wrote.

`container.py` reads the frames of format versions 1 to 3, and `symbols.py` the streams of versions
1 and 2. The other modules run models of version 1, such as aerial-1. All of them subclass the
current code, and override only what differed.
"""
