"""Tools for comparing compression methods. Start with `methods`.

- `methods`: the interface that every method has, the search for a target rate, and timing.
- `metrics`: bits per pixel, PSNR and SSIM.
- `sheets`: contact sheets, which show many images side by side.
"""
