"""Score the paper's block-DCT."""

from collage.baselines.block_dct import BlockDct
from stages.compression import schema
from stages.compression.scoring import NO_TRAINING, fixed, score
from stages.runner import Job, stage


@stage("block_dct", experiment="compression")
def main(job: Job, block_dct: schema.BlockDct) -> None:
    setups = {budget: fixed(BlockDct(size)) for budget, size in block_dct.block_size}
    with job.tracked("block_dct") as tracker:
        score("block_dct", setups, tracker, NO_TRAINING)


if __name__ == "__main__":
    main()
