"""The coding of plain 8-bit pictures.

The colours are rotated into three planes, which the model codes in sections that overlap, so that
no seam shows. Alpha is stored exactly. Start at `encoder.py`.
"""
