"""Code the held-out crops with the paper's block-DCT."""

from collage.baselines.block_dct import BlockDct
from stages.compression import schema
from stages.compression.held_out.coding import code, fixed
from stages.runner import Job, stage


@stage("block_dct")
def main(job: Job, block_dct: schema.BlockDct) -> None:
    setups = {budget: fixed(BlockDct(size)) for budget, size in block_dct.block_size}
    code(job, "block_dct", setups)


if __name__ == "__main__":
    main()
