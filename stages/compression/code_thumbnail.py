"""Code the held-out crops as uncompressed thumbnails."""

from collage.baselines.thumbnail import RawThumbnail
from stages.compression.held_out.coding import code_held_out, setups_at_rates
from stages.compression.schema import Rates
from stages.runner import Job, stage


@stage("rates")
def main(job: Job, rates: Rates) -> None:
    setups = setups_at_rates(lambda image, bpp: RawThumbnail(bpp), rates)
    code_held_out(job, "raw_thumbnail", setups)


if __name__ == "__main__":
    main()
