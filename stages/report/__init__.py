"""The last two stages, `claims` and `page`, and the tools that all the studies' reports use.

Start with `page`, which joins the studies' chapters into reports/README.md. `claims` gives each of
the paper's claims a verdict, using the statistics in `verdicts` on the files that `trials` writes.
`labels`, `markdown` and `plotting` give all reports the same names and the same look.
"""
