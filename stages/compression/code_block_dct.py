"""Code the held-out crops with the paper's block-DCT."""

from collage.baselines.block_dct import BlockDct
from stages.compression import schema
from stages.compression.held_out.coding import code_held_out, fixed
from stages.runner import Job, stage


@stage("block_dct")
def main(job: Job, block_dct: schema.BlockDct) -> None:
    block_sizes = dict(block_dct.block_size)
    setups = {budget: fixed(BlockDct(size)) for budget, size in block_sizes.items()}
    code_held_out(job, "block_dct", setups)


if __name__ == "__main__":
    main()
