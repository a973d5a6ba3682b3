"""Give each of the paper's claims a verdict, from the figures that a reports folder holds."""

from collections.abc import Iterator, Mapping
from pathlib import Path

from collage.support.files import write_json
from stages.compression.report.claims import compression_claims
from stages.generation.report.claims import generation_claims
from stages.report.markdown import table
from stages.report.verdicts import RULE, Claim
from stages.runner import Job, stage
from stages.support import paths


def judge(folder: Path) -> dict[str, Claim]:
    """The keys begin with the number of the paper's claim, which may have several parts."""
    claims: dict[str, Claim] = {}
    for figures, study in (
        ("compression.json", compression_claims),
        ("generation.json", generation_claims),
    ):
        if (folder / figures).exists():
            claims |= study(folder)
    return dict(sorted(claims.items(), key=lambda entry: entry[0][0]))


def write_claims(folder: Path) -> None:
    def ours(claim: Claim) -> Mapping[str, object]:
        return {
            label: {"mean": round(mean, 3), "margin": round(margin, 3), "unit": unit}
            for label, (mean, margin, unit) in claim.ours.items()
        }

    rows = {
        key: {"paper": claim.paper, "ours": ours(claim), "verdict": claim.verdict}
        for key, claim in judge(folder).items()
    }
    write_json(folder / "claims.json", rows)


def chapter(folder: Path) -> Iterator[str]:
    def row(key: str, claim: Claim) -> list[str]:
        ours = (
            "<br>".join(f"{label}: {figure}" for label, figure in claim.ours.items())
            or "Not measured"
        )
        return [f"{key[0]}. {claim.title}", f"**{claim.verdict}**", claim.paper, ours, claim.rule]

    yield "## The paper's claims"
    yield table(
        ["Claim", "Verdict", "Paper", "Ours", "Rule"],
        (row(*entry) for entry in judge(folder).items()),
        "---",
    )
    yield f"{RULE} Each seed's figures are in [trials](trials)."


@stage()
def main(job: Job) -> None:
    write_claims(paths.REPORTS)


if __name__ == "__main__":
    main()
