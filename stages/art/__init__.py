"""The art study: the paper's fractalizer and texturizer, and the gallery.

`photos` gathers the input images for the stages `fractalize`, `texturize` and `gallery`. `chapter`
writes the study's part of the report, and `schema` defines its params. Start with `fractalize`.
"""
