"""The formats that are not read or written through GDAL.

Start at `read.py`. `metadata.py` takes over what Pillow reports, and `deep.py` and `netpbm.py` read
the samples that Pillow would cut to 8 bits.
"""

import logging

# These log every oddity of a file. With a handler in place, Python no longer prints that unasked.
for _library in ("imagecodecs", "PIL"):
    logging.getLogger(_library).addHandler(logging.NullHandler())
