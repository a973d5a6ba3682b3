"""Score the method whose name is the argument, from the files that its coding stage has kept."""

from collage.support.files import write_json
from stages.compression.measuring import score_folder
from stages.runner import Job, stage
from stages.support import paths


@stage(experiment="compression")
def main(job: Job) -> None:
    (name,) = job.arguments
    with job.tracked(name) as tracker:
        picture = paths.PICTURES / f"{name}.png"
        summary = score_folder(name, paths.CODED / name, tracker, picture)
    write_json(paths.METRICS / f"{name}.json", summary.means)
    write_json(paths.CURVES / f"{name}.json", [{"method": name, **row} for row in summary.curve])


if __name__ == "__main__":
    main()
