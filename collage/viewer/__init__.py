"""`collage view`: one page in the browser, and the server on this machine that makes its tiles."""
