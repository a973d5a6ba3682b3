"""Give each of the paper's claims a verdict, based on the results in a reports folder.

The claims are numbered as follows:

1. The compressor reaches the published PSNR at the published rate.
2. It beats PIFS and COIN at equal rate.
3. It encodes 100× faster than the PIFS search.
4. The Collage VAE is close to the VDVAE, and is less sensitive to β.
5. Magnification adds detail.
6. Self-similarity helps.
"""

from collections.abc import Iterator
from pathlib import Path

from collage.support.files import write_json
from stages.compression.report.claims import compression_claims
from stages.generation.report.claims import generation_claims
from stages.report.markdown import table
from stages.report.verdicts import NOT_JUDGED, RULES, Claim, Estimate
from stages.runner import Job, stage
from stages.support import paths

DECIMALS = 3  # of the numbers in claims.json
HEADLINE_RESULTS = 2  # how many of a claim's results the opening table shows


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
        entries[key] = {
            "paper": claim.paper.replace("<br>", "; ") or None,
            "ours": {check.label: _as_json(check.result) for check in claim.checks},
            "verdict": claim.verdict,
            "trend": claim.trend,
        }
    write_json(folder / "claims.json", entries)


def summary(folder: Path) -> Iterator[str]:
    """Yield the Markdown blocks that open the report: tables of the verdicts and main results."""
    claims = judge(folder).values()
    of_paper = [claim for claim in claims if not _is_our_own(claim)]
    our_own = [claim for claim in claims if _is_our_own(claim)]

    if of_paper:
        rows = [[claim.title, claim.paper, _headline(claim), _verdict(claim)] for claim in of_paper]
        yield "## The paper's claims"
        yield table(["Claim", "Paper", "Ours", "Verdict"], rows, align="---")
    if any(claim.verdict == NOT_JUDGED for claim in of_paper):
        yield "Results on other data than the paper's pass no judgement on its numbers."
    elif any(_has_incomplete_interval(claim) for claim in of_paper):
        yield "A figure without ± has no interval over images and seeds, so it decides nothing."
    if our_own:
        rows = [[claim.title, _headline(claim), _verdict(claim)] for claim in our_own]
        yield "## Our own variants and controls"
        yield "These are not the paper's models, so they say nothing about its claims."
        yield table(["Question", "Ours", "Verdict"], rows, align="---")


def details(folder: Path) -> Iterator[str]:
    """Yield the Markdown blocks with each claim's rule and all its results."""
    claims = sorted(judge(folder).values(), key=_is_our_own)  # the paper's claims come first
    if not claims:
        return
    yield "## Rules and details"
    yield from RULES
    yield "The results for each seed and image are in [trials](trials)."
    for claim in claims:
        sentences = [f"**{claim.title}.**", claim.rule, *claim.notes, *_caveats(claim)]
        yield " ".join(sentences)
        bullets = [f"- {check.label}: {check.result}" for check in claim.checks]
        yield "\n".join(bullets) if bullets else "Not measured."


def _is_our_own(claim: Claim) -> bool:
    """Return whether a claim is about our own variants or controls, and not about the paper."""
    return claim.setting is None


def _has_incomplete_interval(claim: Claim) -> bool:
    """Return whether any interval of a claim leaves out the variation between images or seeds."""
    return any(check.result.omits for check in claim.checks)


def _caveats(claim: Claim) -> Iterator[str]:
    """Yield a sentence for each thing that keeps a claim from being decided."""
    setting = claim.setting
    if setting and setting.has_papers_data and setting.shortfalls:
        yield f"This is not the paper's setting: {'; '.join(setting.shortfalls)}."
    omitted = sorted({source for check in claim.checks for source in check.result.omits})
    if omitted:
        sources = " and between ".join(omitted)
        yield f"The variation between {sources} was not measured, so no interval includes it."


def _headline(claim: Claim) -> str:
    """Format a claim's first results as one cell of the opening table."""
    lines = []
    for check in claim.checks[:HEADLINE_RESULTS]:
        result = check.result
        if result.omits:
            # Print no ± for an incomplete interval, which could be mistaken for a complete one.
            result = result._replace(margin=0)
        lines.append(f"{check.label}: {result}")
    return "<br>".join(lines) or "Not measured"


def _verdict(claim: Claim) -> str:
    trend = f"<br>trend: {claim.trend}" if claim.trend else ""
    return f"**{claim.verdict}**{trend}"


def _claim_number(key: str) -> int:
    number, _, _ = key.partition("_")
    return int(number)


def _as_json(estimate: Estimate) -> dict[str, object]:
    return {
        "mean": round(estimate.mean, DECIMALS),
        "margin": round(estimate.margin, DECIMALS),
        "unit": estimate.unit,
        "omits": estimate.omits,
    }


@stage()
def main(job: Job) -> None:
    """Write reports/claims.json."""
    write_claims(paths.REPORTS)


if __name__ == "__main__":
    main()
