"""The .clg format in other libraries: `pillow` opens and saves it, and `xarray` reads it lazily."""
