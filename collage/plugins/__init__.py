"""Teaching other libraries the .clg format: `pillow` opens and saves it, and `xarray` opens it."""
