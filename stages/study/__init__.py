"""`python -m stages.study` runs a part of the pipeline apart from the project's own results.

Here a study is a named run, such as "demo" or "dota": a profile of params and the stages to run
with it. This is narrower than the three studies (compression, generation and art) of the pipeline.

A long study is cut into pieces. Each takes at most about two hours on one core, and leaves a few
small files that can be committed. The report is gathered from those files alone.

Start with `plans`, which lists the studies and their pieces. `workspace` runs stages in a copy of
the pipeline, and `pieces` keeps and gathers their results.
"""
