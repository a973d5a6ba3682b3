"""Code the held-out crops as uncompressed thumbnails."""

from collage.baselines.thumbnail import RawThumbnail
from stages.compression.held_out.coding import at_rates, code
from stages.compression.schema import Rates
from stages.runner import Job, stage


@stage("rates")
def main(job: Job, rates: Rates) -> None:
    code(job, "raw_thumbnail", at_rates(lambda image, bpp: RawThumbnail(bpp), rates))


if __name__ == "__main__":
    main()
