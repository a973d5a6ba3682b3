"""The .clg format for other libraries: Pillow, xarray and Zarr."""
