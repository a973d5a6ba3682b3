"""The .clg codec. Its public names are also those of the `collage` package itself.

Start at `api.py`. There is one way in and one way out:

    Source ─► writer.choose_encoder ─► pictures/ or rasters/ ─► format/container ─► bytes
    bytes ─► opening.open_clg ─► reader.Reader ─► blocks of samples ─► display ─► a picture

| Module                      | Holds                                                    |
|-----------------------------|----------------------------------------------------------|
| `options`, `viewing`        | Validating the arguments of encoding and of decoding     |
| `dataset`                   | `collage.open`, which reads many windows of one file     |
| `streams`, `section_cache`  | Reading small sections in batches, and keeping them      |
| `display`, `export`         | Decoded samples as an 8-bit picture, and as a file       |
| `planes`, `perceptual`      | What both coders use to run the model, and its tune      |
| `fill`, `hidden_colour`     | What happens to the samples under a mask                 |
| `graphics`                  | Noticing that a picture is smaller when stored exactly   |
| `method`                    | The picture coder at a fixed step, for the paper's study |

| Folder          | Holds                                                                |
|-----------------|----------------------------------------------------------------------|
| `pictures/`     | The coding of plain 8-bit pictures, in overlapping sections          |
| `rasters/`      | The coding of everything else, and of every file with an error bound |
| `causal/`       | The exact coder, for lossless and bounded files, masks and alpha     |
| `kernels/`      | What compiled code shares: numba's options, vectors, a range coder   |
| `verification/` | `verify`, which compares a file with its original                    |
| `format/`       | What the bytes of a file mean                                        |
| `model/`        | The constants and files that define a model                          |
| `network/`      | The model in torch, for training and refinement                      |
| `runtime/`      | The model on NumPy and ONNX Runtime, for encoding and decoding       |
| `legacy/`       | What exists only for the files and the model of earlier releases     |
"""

from collage.codec.api import decode, decode_raster, encode, encode_raster, info, verify
from collage.codec.file_info import FileInfo
from collage.codec.verification.report import BandErrors, Verification

__all__ = [
    "BandErrors",
    "FileInfo",
    "Verification",
    "decode",
    "decode_raster",
    "encode",
    "encode_raster",
    "info",
    "verify",
]
