"""Helpers that cannot change a result, so no stage lists them as dependencies.

Start with `paths`, which says where stages read and write. `schema` and `sections` define what
params.yaml may hold, `dependencies` finds the code that a stage's result depends on, `pictures`
reads PNG files, `timings` keeps measured times, `links` warns of data that DVC cannot watch, and
`process` tunes the process that a stage runs in.
"""
