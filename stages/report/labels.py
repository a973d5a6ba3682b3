"""The name of each compression method in the reports, in the order in which they are listed."""

METHODS = {
    "collage": "Neural Collage",
    "collage_tuned": "Neural Collage, tuned",
    "pifs": "PIFS",
    "pifs_augmented": "PIFS, augmented",
    "coin": "COIN",
    "block_dct": "Block-DCT",
    "raw_thumbnail": "Raw thumbnail",
    "jpeg": "JPEG",
    "webp": "WebP",
    "jpeg2000": "JPEG 2000",
    "avif": "AVIF",
    "codec_trained": ".clg, trained here",
    "codec": ".clg, shipped model",
}
