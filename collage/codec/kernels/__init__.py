"""The parts that the codec's compiled code shares. Importing a module here imports numba.

- `compiling`: the decorators that compile functions, and their cache.
- `vectors`: arithmetic on 32 numbers at once.
- `range_coder`: intervals of probability to words, and back.
- `symbols`: a stand-in for constriction, built on `range_coder`.
"""
