"""`collage view` and `collage serve`: a local server, for a page in the browser or for GDAL.

`server.py` has what both share. `geotiff/` has the rest of `collage serve`.

For `collage view`, `page_routes.py` serves the files in `page/`, and runs a job for each other
request. The jobs come from `scene.py` for a .clg file, and from `fractal.py` for an ordinary image.
`query.py` checks the values in a request, `original.py` reads the image to compare with, and
`samples.py` formats a pixel's values as text. The browser's side starts in `page/main.js`.
"""
