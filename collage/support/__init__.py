"""What all of the library needs, and what cannot change a result.

Start with `errors`, which defines how failures and warnings reach the user, and `files`, through
which every file is written. `devices` and `weights` are the only modules here that need torch.
"""
