"""The generative study's figures, its verdicts on the claims, and its chapter of the report."""
