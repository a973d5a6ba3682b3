"""Measure the ceiling of the paper's compressor, to tell whether it is undertrained.

The ceiling is an upper bound on the PSNR that its learned domains can give without self-reference.
It replaces them with principal components of the test crops themselves, and quantises nothing.
"""

from collage.baselines.ceiling import best_reconstructions
from collage.evaluation.rate_distortion import psnr
from stages.compression.held_out import held_out_images
from stages.compression.schema import CollageBudgets
from stages.report.trials import write_trial
from stages.runner import Job, stage


@stage("compressor.range_size", "collage_budgets", experiment="reports")
def main(job: Job, range_size: int, budgets: CollageBudgets) -> None:
    images = list(held_out_images())
    arms = {}
    for name, budget in dict(budgets).items():
        rebuilt = best_reconstructions(images, range_size, budget.learned_domains)
        psnrs = list(map(psnr, images, rebuilt))
        arms[name] = {0: {"psnr": psnrs}}  # nothing is random, so there is only seed number 0
    with job.tracked("ceiling") as tracker:
        write_trial("ceiling", arms, tracker)


if __name__ == "__main__":
    main()
