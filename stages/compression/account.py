"""Compare the bit accounting of the paper's appendix with the bytes that are really written."""

from collage.compressor import Compressor
from collage.compressor.accounting import account
from collage.support.files import write_json
from stages.compression.held_out import BUDGETS, held_out_images
from stages.runner import Job, stage
from stages.support import paths

DECIMALS = 6


@stage(experiment="reports")
def main(job: Job) -> None:
    table = {}
    for budget in BUDGETS:
        model = Compressor.load(paths.model_file(f"collage_{budget}"))
        codes = [model.encode(image) for image in held_out_images()]
        row = account(model, codes)
        table[budget] = {key: round(value, DECIMALS) for key, value in row.items()}
    write_json(paths.REPORTS / "accounting.json", table)
    with job.tracked("accounting") as tracker:
        tracker.metrics({"accounting": table})


if __name__ == "__main__":
    main()
