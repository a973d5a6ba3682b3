"""Tools for comparing compression methods. Start with `methods`.

- `methods`: the interface that every method has, the search for a target rate, and timing.
- `rate_distortion`: bits per pixel and PSNR.
- `metrics`: every measure of quality, including SSIM and MS-SSIM.
- `details`: finding the part of an image that is worth showing.
- `sheets`: contact sheets, which show many images side by side.
"""
