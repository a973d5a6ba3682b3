"""The codec on rasters: any number of bands in any type, with masks, and with a bound on the error if asked."""
