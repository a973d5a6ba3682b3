"""`collage view`: a page in the browser, and the local server that makes its tiles.

Start with `server.py`, which serves the files in `page/` and runs a job for each other request.
The jobs come from `scene.py` for a .clg file, and from `fractal.py` for an ordinary image.
`query.py` checks the values in a request, and `original.py` reads the image to compare with.
The browser's side starts in `page/main.js`.
"""
