"""Helpers for the whole library. They cannot change a result, so stages do not list them as deps.

Start with `errors`, which defines how failures and warnings reach the user, and `files`, through
which every file is written. `devices` and `weights` are the only modules here that need torch.
"""
