"""`collage serve`."""

from contextlib import ExitStack
from typing import Annotated
from urllib.parse import quote

from typer import Argument

from collage.cli.arguments import Model, Port
from collage.cli.common import file_name, locate
from collage.codec.opening import open_clg
from collage.support.errors import notes_on, tell

# All the served files share one cache of decoded .clg sections, and one of GeoTIFF tiles.
SECTION_CACHE_BYTES = 2**28
TILE_CACHE_BYTES = 2**25

Inputs = Annotated[
    list[str], Argument(metavar="FILE...", help=".clg files, or their URLs.", show_default=False)
]


def serve(sources: Inputs, port: Port = 0, model: Model = None) -> None:
    """Serve .clg files as GeoTIFFs, for GDAL and QGIS on this machine."""
    from collage.codec.reader import Reader
    from collage.codec.runtime.store import find_model
    from collage.codec.runtime.workers import Workers
    from collage.codec.section_cache import SectionCache
    from collage.viewer import server
    from collage.viewer.geotiff.routes import geotiff_routes, served_names
    from collage.viewer.geotiff.virtual_file import VirtualGeoTiff

    names = served_names([file_name(locate(source)) for source in sources])
    sections = SectionCache(SECTION_CACHE_BYTES)
    tiles = SectionCache(TILE_CACHE_BYTES)
    routes = []
    with server.listen(port) as listener, Workers() as workers, ExitStack() as open_files:
        for name, path in zip(names, sources, strict=True):
            with ExitStack() as opening:
                # Sections are checked only as they are read, so that the file opens at once.
                file = opening.enter_context(open_clg(path, whole=False))
                reader = Reader(find_model(file.header.model, model), file, workers, sections)
                geotiff = VirtualGeoTiff(reader, tiles, notes_on(path))
                routes += geotiff_routes(name, geotiff)
                # Keep the file open until the server stops. `open_clg` prefixes the file's name to
                # any error that passes through it. A callback closes it without passing it the
                # error, so the errors of other files do not get this name.
                this_file = opening.pop_all()
                open_files.callback(this_file.close)

        for name in names:
            print(server.address_of(listener) + quote(name), flush=True)
        tell("In GDAL's programs, put /vsicurl/ before an address. Ctrl-C stops the server.")
        server.serve(routes, listener)
