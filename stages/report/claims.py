"""Give each of the paper's claims a verdict, based on the results in a reports folder."""

from collections.abc import Iterator
from pathlib import Path

from collage.support.files import write_json
from stages.compression.report.claims import compression_claims
from stages.generation.report.claims import generation_claims
from stages.report.markdown import table
from stages.report.verdicts import RULE, Claim, Estimate
from stages.runner import Job, stage
from stages.support import paths

DECIMALS = 3  # in claims.json


def judge(folder: Path) -> dict[str, Claim]:
    """Return the claims of the studies that have results in `folder`, in the paper's order.

    A key starts with the number of the claim, as in "1_psnr_and_rate". A claim with several parts
    has several keys.
    """
    claims: dict[str, Claim] = {}
    if (folder / "compression.json").exists():
        claims |= compression_claims(folder)
    if (folder / "generation.json").exists():
        claims |= generation_claims(folder)
    return {key: claims[key] for key in sorted(claims, key=_claim_number)}


def write_claims(folder: Path) -> None:
    """Write claims.json to a reports folder."""
    entries = {}
    for key, claim in judge(folder).items():
        ours = {label: _as_json(estimate) for label, estimate in claim.ours.items()}
        entries[key] = {"paper": claim.paper, "ours": ours, "verdict": claim.verdict}
    write_json(folder / "claims.json", entries)


def chapter(folder: Path) -> Iterator[str]:
    """Yield the Markdown blocks of the report's chapter on the claims."""
    rows = [_table_row(key, claim) for key, claim in judge(folder).items()]
    yield "## The paper's claims"
    yield table(["Claim", "Verdict", "Paper", "Ours", "Rule"], rows, align="---")
    yield f"{RULE} The results for each seed are in [trials](trials)."


def _claim_number(key: str) -> int:
    number, _, _ = key.partition("_")
    return int(number)


def _as_json(estimate: Estimate) -> dict[str, object]:
    return {
        "mean": round(estimate.mean, DECIMALS),
        "margin": round(estimate.margin, DECIMALS),
        "unit": estimate.unit,
    }


def _table_row(key: str, claim: Claim) -> list[str]:
    results = [f"{label}: {estimate}" for label, estimate in claim.ours.items()]
    return [
        f"{_claim_number(key)}. {claim.title}",
        f"**{claim.verdict}**",
        claim.paper,
        "<br>".join(results) or "Not measured",
        claim.rule,
    ]


@stage()
def main(job: Job) -> None:
    """Write reports/claims.json."""
    write_claims(paths.REPORTS)


if __name__ == "__main__":
    main()
