"""The coding of rasters: any number of bands of any type, with masks and an optional error bound.

    survey          looks at patches, and decides which bands are exact and how large a step is
    components      turns a section's other bands into principal components
    (the model)     codes those three at a time, as if they were colours
    residuals       under a bound, codes what the model has missed

Start at `encoder.py`, and then `section_encoder.py`. `section.py` has what the decoder shares.

Bands are counted in two ways, both from 0. A `band` is an index into all bands of the raster. A
`lossy_index` is an index into the lossy bands alone, so `band = coding.lossy[lossy_index]`.
"""
