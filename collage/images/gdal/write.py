"""Writing a tiled, compressed GeoTIFF block by block, and reading its metadata back."""

import base64
import io
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO, Any

import numpy as np
import rasterio
import rasterio.shutil
from rasterio.enums import Resampling
from rasterio.errors import RasterioError
from rasterio.windows import Window

from collage.arrays.extent import central_box
from collage.images.bands import is_class_map
from collage.images.findings import Findings
from collage.images.gdal.metadata import XMP_DOMAIN, is_kept_as_tags
from collage.images.gdal.read import open_described
from collage.images.gdal.sandbox import Folder, calling_gdal, name_for, open_in_folder, quietly
from collage.images.gdal.template import completed_sidecar, empty_vrt
from collage.images.layout import CMYK, LAB, RGB, Layout
from collage.images.losses import XML_DECLARATION, gdal_key, lost_metadata, lost_of_bands
from collage.images.output_file import OutputFile, WriteStatus
from collage.images.raster import Block, is_nodata
from collage.images.sidecars import PAM, retire_sidecars
from collage.support.errors import CollageError, Note, listed
from collage.support.files import PathLike, atomic, first_bytes, read_bytes, write_bytes

_TEMPLATE = name_for("VRT")
_RESULT = name_for("GTiff")
_DRAFT = _RESULT.replace(".tif", "-draft.tif")  # what the result is copied from, if need be
_SMALLEST_OVERVIEW = 512  # pixels on the longer side, as in GDAL's own COGs
_CLASS_SAMPLE_SIDE = 128


class _OutputFolder(Folder):
    """Lets GDAL write the TIFFs to our scratch files, and anything else to memory."""

    def __init__(self, template: bytes, scratch_files: Mapping[str, Path]) -> None:
        super().__init__({_TEMPLATE: io.BytesIO(template)})
        self.status = WriteStatus()
        self._scratch_files = scratch_files
        self._created: set[str] = set()

    def open(self, path: str, mode: str = "rb", **_: Any) -> io.RawIOBase:
        name = Path(path).name
        if "w" not in mode and not self.isfile(name):
            raise FileNotFoundError(path)
        if name in self._scratch_files:
            self._created.add(name)
            return OutputFile(self._scratch_files[name], "w+" if "w" in mode else "r+", self.status)
        if "w" in mode:
            self.files[name] = io.BytesIO()
        return self.handle(name)

    def ls(self, path: str) -> list[str]:
        return [*self.files, *self._created]

    def rm(self, path: str) -> None:
        self.files.pop(Path(path).name, None)

    @contextmanager
    def writing(self) -> Iterator[None]:
        """Run calls of GDAL, and raise the `OSError` that it was not told of."""
        try:
            with calling_gdal(on_signal=self.status.interrupt):
                yield
        except Exception:
            self.status.check()
            raise
        self.status.check()


def write_geotiff(
    path: PathLike,
    layout: Layout,
    blocks: Iterable[Block],
    note: Note,
    *,
    cog: bool = False,
    allow_sidecar: bool = True,
) -> None:
    """Write a GeoTIFF atomically.

    Args:
        path: The file.
        layout: The raster's size and metadata.
        blocks: Its samples, in any order. They are written as they come.
        note: Told of the metadata that the file does not hold.
        cog: Whether to add overviews, and lay the file out for reading over a network.
        allow_sidecar: Whether metadata that only an `.aux.xml` can hold may be written to one.
    """
    if cog and layout.needs_colour_conversion and layout.labels != CMYK:
        raise CollageError(
            f"cannot write {path}: GDAL makes no overviews of Lab, or of CMYK with further bands; "
            "write a plain GeoTIFF instead"
        )
    with atomic(path) as scratch:
        draft = scratch.with_name(f"{scratch.stem}-draft.tif")
        try:
            scratch.touch()
            if _needs_draft(layout, cog):
                draft.touch(0o600)
            folder = _OutputFolder(empty_vrt(layout), {_RESULT: scratch, _DRAFT: draft})
            _write(folder, layout, blocks, cog)
            lost_without_sidecar = _read_back_losses(scratch, None, layout)
            lost = lost_without_sidecar
            pam = b""
            if lost and allow_sidecar:
                pam = completed_sidecar(_sidecar_from_gdal(folder), layout)
                lost = _read_back_losses(scratch, io.BytesIO(pam), layout)
        except RasterioError as error:
            raise CollageError(f"cannot write {path}: {error}") from error
        finally:
            draft.unlink(missing_ok=True)

    in_sidecar = [name for name in lost_without_sidecar if name not in lost]
    _replace_sidecars(Path(path), pam if in_sidecar else b"", note)
    if in_sidecar:
        note(f"a GeoTIFF cannot hold {listed(in_sidecar)}; keep {Path(path).name}{PAM} beside it")
    if lost:
        note(f"a GeoTIFF cannot hold {listed(lost)}")
    for key in layout.tags.get("", {}):
        if gdal_key(key) != key:
            note(f"the tag {key} is written as {gdal_key(key)}")


def _sidecar_from_gdal(folder: _OutputFolder) -> bytes | None:
    """Return the whole `.aux.xml` that GDAL has written beside the result, if there is one."""
    file = folder.files.get(_RESULT + PAM)
    return first_bytes(file, -1) if file else None


def _replace_sidecars(path: Path, pam: bytes, note: Note) -> None:
    pam_path = path.with_name(path.name + PAM)
    if pam and pam_path.is_file() and read_bytes(pam_path) == pam:
        pam_path.unlink()  # it needs no backup
    retire_sidecars(path, note)
    if pam:
        write_bytes(pam_path, pam)


def _needs_draft(layout: Layout, cog: bool) -> bool:
    """Return whether the samples are written to a draft, which is then copied.

    A COG's overviews come before its samples. And GDAL would convert CMYK or Lab to RGB as soon as
    it opened such a file again, so the draft does not say what its bands are.
    """
    return cog or layout.needs_colour_conversion


def _write(folder: _OutputFolder, layout: Layout, blocks: Iterable[Block], cog: bool) -> None:
    """Create an empty GeoTIFF from the template, fill it, and copy it if it is only a draft."""
    options = _creation_options(layout)
    has_draft = _needs_draft(layout, cog)
    first_options = {**options, "sparse_ok": True}
    if layout.needs_colour_conversion:
        first_options["photometric"] = "minisblack"
    with open_in_folder(folder, "VRT") as template:
        result_path = template.name.replace(_TEMPLATE, _RESULT)
        first_path = template.name.replace(_TEMPLATE, _DRAFT) if has_draft else result_path
        with folder.writing():
            quietly(rasterio.shutil.copy, template, first_path, "GTiff", **first_options)

        with _open_for_update(folder, first_path) as dataset:
            with folder.writing():
                _add_named_domains(dataset, layout)
            resampling = _OverviewResampling(layout)
            for block in blocks:
                with folder.writing():
                    dataset.write(block.samples, window=Window(*block.box))
                    if block.mask is not None:
                        dataset.write_mask(block.mask, window=Window(*block.box))
                if cog:
                    resampling.observe(block)
            if cog and _overview_factors(layout):
                with folder.writing():
                    dataset.build_overviews(_overview_factors(layout), resampling.method)

        if has_draft:
            options["copy_src_overviews"] = cog
            if _has_named_domains(layout):  # only then, since it costs the bands their other tags
                options["copy_src_mdd"] = True
            with folder.writing():
                quietly(rasterio.shutil.copy, first_path, result_path, "GTiff", **options)


@contextmanager
def _open_for_update(folder: _OutputFolder, path: str) -> Iterator[Any]:
    with folder.writing():
        dataset = quietly(rasterio.open, path, "r+", driver="GTiff")
    try:
        yield dataset
    except BaseException:
        folder.status.interrupt()  # closing would otherwise write all the missing tiles
        with suppress(OSError, RasterioError), folder.writing():
            dataset.close()
        raise
    with folder.writing():
        dataset.close()


def _creation_options(layout: Layout) -> dict[str, Any]:
    count = len(layout.bands)
    tile = 256 if count <= 256 else 128
    options: dict[str, Any] = {
        "tiled": True,
        "blockxsize": tile,
        "blockysize": tile,
        "compress": "deflate",
        "predictor": _predictor(layout),
        "interleave": "pixel" if count <= 4 else "band",
        "bigtiff": "if_safer",
    }
    if layout.bits:
        options["nbits"] = layout.bits
    if layout.profile:
        options["source_icc_profile"] = base64.b64encode(layout.profile).decode()
    photometric, colour_bands = _photometric(layout)
    if photometric:
        options["photometric"] = photometric
    alpha_follows_colours = layout.alpha == colour_bands
    if alpha_follows_colours:
        options["alpha"] = "premultiplied" if layout.premultiplied else "unassociated"
    return options


def _predictor(layout: Layout) -> int:
    """Return TIFF's code for no predictor (1), or that for integers (2) or for floats (3)."""
    if layout.colormap or layout.bits:
        return 1
    return 3 if layout.dtype.startswith("float") else 2


def _photometric(layout: Layout) -> tuple[str | None, int]:
    """Return GDAL's name for what the first bands mean, and how many bands that covers."""
    if layout.colormap:
        return None, 1  # GDAL chooses the palette by itself, where a TIFF can hold that
    for name, labels in (("rgb", RGB), ("cmyk", CMYK), ("cielab", LAB)):
        if layout.labels[: len(labels)] == labels:
            return name, len(labels)
    return "miniswhite" if layout.white_is_zero else "minisblack", 1


def _has_named_domains(layout: Layout) -> bool:
    """Return whether there are domains that GDAL does not copy unless it is asked to."""
    band_domains = {key.rpartition(":")[0] for band in layout.bands for key in band.tags}
    return any(layout.tags.keys() - {""}) or any(band_domains - {"", "IMAGERY"})


def _add_named_domains(dataset: Any, layout: Layout) -> None:
    for domain, tags in layout.tags.items():
        if domain.startswith("xml:") and is_kept_as_tags(domain):
            _add_document(dataset, domain, "".join(tags.values()))
        elif domain and is_kept_as_tags(domain):
            _add_tags(dataset, 0, domain, tags)
    for number, band in enumerate(layout.bands, 1):
        for name, text in band.tags.items():
            domain, _, key = name.rpartition(":")
            if domain and is_kept_as_tags(domain):
                _add_tags(dataset, number, domain, {key: text})
    if layout.xmp:
        _add_document(dataset, XMP_DOMAIN, layout.xmp.decode(errors="replace"))


def _add_tags(dataset: Any, band: int, domain: str, tags: Mapping[str, str]) -> None:
    items = {}
    for key, text in tags.items():
        # rasterio would take these two for its own arguments, and GDAL ignores the case of keys.
        items[key.upper() if key in ("ns", "bidx") else gdal_key(key)] = text
    dataset.update_tags(band, domain, **items)


def _add_document(dataset: Any, domain: str, text: str) -> None:
    """rasterio only sets items, which GDAL joins with "=". So the text is split at its first."""
    if "=" not in text:
        text = XML_DECLARATION + text
    key, _, value = text.partition("=")
    dataset.update_tags(ns=domain, **{key: value})


def _overview_factors(layout: Layout) -> list[int]:
    factors = []
    factor = 1
    while max(layout.size) > _SMALLEST_OVERVIEW * factor:
        factor *= 2
        factors.append(factor)
    return factors


class _OverviewResampling:
    """Watches the samples go by, and tells whether their overviews may be averages.

    Averaging would invent classes, and spread any NaN that is not the no-data value.
    """

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._has_stray_nan = False
        self._is_varied = [False] * len(layout.bands)
        self._is_measurement = [False] * len(layout.bands)

    def observe(self, block: Block) -> None:
        """Look at one block."""
        valid = ~is_nodata(block.samples, self._layout.nodata)
        if block.samples.dtype.kind == "f":
            finite = np.isfinite(block.samples)
            self._has_stray_nan = self._has_stray_nan or bool((valid & ~finite).any())
            valid &= finite
        if block.mask is not None:
            valid &= block.mask
        middle = central_box(block.box.size, _CLASS_SAMPLE_SIDE).slices
        for band, samples in enumerate(block.samples):
            values = samples[valid[band]]
            if self._is_measurement[band] or not values.size or values.min() == values.max():
                continue
            self._is_varied[band] = True
            self._is_measurement[band] = not is_class_map(samples[middle], valid[band][middle])

    @property
    def method(self) -> Resampling:
        """The resampling for the overviews of what has been seen."""
        has_classes = any(
            self._is_varied[band] and not self._is_measurement[band]
            for band in range(len(self._layout.bands))
            if band != self._layout.alpha
        )
        if self._layout.colormap or has_classes or self._has_stray_nan:
            return Resampling.nearest
        return Resampling.average


def _read_back_losses(path: Path, pam: IO[bytes] | None, layout: Layout) -> list[str]:
    with ExitStack() as stack:
        file = stack.enter_context(path.open("rb"))
        _, written = stack.enter_context(open_described(file, "GTiff", pam, Findings()))
    return lost_metadata(layout, written) + lost_of_bands(layout, written)
