"""Compiling the function that computes a loss."""

from collections.abc import Callable
from typing import ParamSpec, TypeVar

import torch

from collage.support.errors import CollageError

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def compiled(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Wrap a function in `torch.compile`, so that a compiler's failure is a `CollageError`."""
    from torch._dynamo.exc import BackendCompilerFailed  # which takes seconds to import

    optimised = torch.compile(function)

    def call(*arguments: Arguments.args, **options: Arguments.kwargs) -> Result:
        try:
            return optimised(*arguments, **options)
        except BackendCompilerFailed as error:
            cause = str(error.inner_exception).strip().partition("\n")[0]
            raise CollageError(f"torch.compile failed ({cause}); set compile to false") from error

    return call
