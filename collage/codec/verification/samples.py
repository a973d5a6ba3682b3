"""Adding up the differences between decoded samples and the original's, block by block."""

import math

import numpy as np

from collage.codec.format.header import Header
from collage.codec.model.steps import step_size
from collage.codec.verification.original import Samples
from collage.codec.verification.report import BandErrors
from collage.images.raster import Block, is_nodata

# The largest RMS error, in quantiser steps, that a block of the same image plausibly has. Rounding
# to a step leaves at most half a step, and the perceptual tune enlarges the steps.
_PLAUSIBLE_STEPS = {"psnr": 1.5, "perceptual": 6.0}
_PLAUSIBLE_RMSE_FACTOR = 2
_LEAST_SAMPLES_TO_JUDGE = 256


class SampleComparison:
    """The running totals of a comparison.

    Args:
        header: That of the .clg file.

    Attributes:
        mask_differences: The number of samples that are valid in only one of the two.
    """

    def __init__(self, header: Header) -> None:
        count = len(header.layout.bands)
        self.mask_differences = 0
        self._header = header
        self._largest = np.zeros(count)
        self._largest_share = np.zeros(count)
        self._squares = np.zeros(count)
        self._counts = np.zeros(count, np.int64)
        self._worst_block_rmse = np.zeros(count)

    def add(self, original: Samples, decoded: Block) -> None:
        """Compare one block, which has the same bands in both."""
        header = self._header
        visible = np.ones(decoded.samples.shape[1:], bool)
        if header.alpha is not None:
            visible = original.values[header.alpha] != 0
        decoded_unmasked = True if decoded.mask is None else decoded.mask

        for band, (before, after) in enumerate(zip(original.values, decoded.samples, strict=True)):
            unmasked = np.ones(before.shape, bool)
            if original.unmasked is not None:
                unmasked = original.unmasked[band]
            self.mask_differences += int(np.count_nonzero(unmasked != decoded_unmasked))

            shown = unmasked if band == header.alpha else unmasked & visible
            errors = _absolute_errors(before, after)
            declared_data = None if original.has_data is None else original.has_data[band]
            had_data = _has_data(before, declared_data)
            has_data = _has_data(after, ~is_nodata(after, header.layout.nodata))
            # Equal samples can differ in validity only if the no-data value has changed, which the
            # comparison of the metadata reports.
            changed_validity = shown & (had_data != has_data) & (errors != 0)
            self.mask_differences += int(np.count_nonzero(changed_validity))

            # A lossless file also keeps the samples that are hidden or have no data.
            is_lossless = header.max_error == 0
            compared_errors = errors if is_lossless else errors[shown & had_data]
            self._add_errors(band, compared_errors)
            if header.max_relative_error is not None:
                shares = _relative_errors(before, after, errors)[shown & had_data]
                self._largest_share[band] = shares.max(initial=self._largest_share[band])

    def _add_errors(self, band: int, errors: np.ndarray) -> None:
        if not errors.size:
            return
        with np.errstate(over="ignore"):
            squares = float(np.square(errors).sum())
        self._largest[band] = max(self._largest[band], errors.max())
        self._squares[band] += squares
        self._counts[band] += errors.size
        if errors.size >= _LEAST_SAMPLES_TO_JUDGE:
            rmse = math.sqrt(squares / errors.size)
            self._worst_block_rmse[band] = max(self._worst_block_rmse[band], rmse)

    def bands(self) -> tuple[BandErrors, ...]:
        """Return the errors of each band so far."""
        rmses = np.sqrt(self._squares / np.maximum(self._counts, 1))
        has_shares = self._header.max_relative_error is not None
        return tuple(
            BandErrors(
                band=band + 1,
                max_error=float(self._largest[band]),
                rmse=float(rmses[band]),
                samples=int(self._counts[band]),
                max_relative_error=float(self._largest_share[band]) if has_shares else None,
            )
            for band in range(len(rmses))
        )

    def problems(self) -> list[str]:
        """Return a sentence for each way in which the samples are worse than the file states."""
        problems = []
        share = self._header.max_relative_error
        for band, errors in enumerate(self.bands()):
            bound = self._bound_of(band)
            if bound is not None and errors.max_error > bound:
                promise = f"the bound is {bound:g}" if bound else "it should be exact"
                problems.append(
                    f"band {errors.band} is off by up to {errors.max_error:g}, but {promise}"
                )
            elif share is not None and self._largest_share[band] > share:
                problems.append(
                    f"band {errors.band} is off by up to {100 * self._largest_share[band]:g}% of a "
                    f"sample, but the bound is {100 * share:g}%"
                )
            elif bound is None and share is None and self._is_implausible(band):
                problems.append(
                    f"band {errors.band} is off by far more than its quality allows: "
                    "part of it is not the same image"
                )
        rmse = math.sqrt(self._squares.sum() / max(self._counts.sum(), 1))
        aim = self._header.rmse
        if aim is not None and rmse > _PLAUSIBLE_RMSE_FACTOR * aim + self._rounding():
            problems.append(f"the RMS error is {rmse:g}, but the file was made for {aim:g}")
        if self.mask_differences:
            problems.append(f"{self.mask_differences:,} samples are valid in only one of the files")
        return problems

    def _bound_of(self, band: int) -> float | None:
        coding = self._header.coding
        if band == self._header.alpha or (coding is not None and band in coding.exact):
            return 0
        return coding.bound_of(band) if coding else None

    def _rounding(self) -> float:
        """Return the error that rounding to the samples' type can add."""
        return 0 if self._header.layout.dtype.startswith("float") else 0.5

    def _is_implausible(self, band: int) -> bool:
        """Return whether a block of a file with no bound is further off than its step explains."""
        header = self._header
        if header.rmse is not None:  # each section then has a step of its own
            return False
        span = header.coding.unit / header.coding.gains[band] if header.coding else 255
        limit = _PLAUSIBLE_STEPS[header.tune] * span * step_size(header.step_index)
        return bool(self._worst_block_rmse[band] > limit + self._rounding())


def _has_data(samples: np.ndarray, declared: np.ndarray | None) -> np.ndarray:
    """Return which samples are neither no-data nor NaN."""
    has_data = samples == samples  # false only for NaN
    return has_data if declared is None else has_data & declared


def _relative_errors(before: np.ndarray, after: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Return the errors over the original's magnitudes. A changed zero or sign is infinite."""
    with np.errstate(all="ignore"):
        shares = np.where(errors == 0, 0, errors / np.abs(before.astype(float)))
    shares[np.isnan(shares) | (np.signbit(before) != np.signbit(after))] = np.inf
    return shares


def _absolute_errors(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """Return float64 errors. NaN is 0 from NaN, and infinitely far from any number."""
    if before.dtype == after.dtype and before.dtype.kind != "f":
        # Floats would round 64-bit integers. The difference fits the unsigned type.
        difference = np.maximum(before, after) - np.minimum(before, after)
        return difference.view(f"u{before.itemsize}").astype(float)
    with np.errstate(all="ignore"):
        errors = np.abs(before.astype(float) - after.astype(float))
    errors[np.isnan(errors)] = np.inf
    errors[(before == after) | (np.isnan(before) & np.isnan(after))] = 0
    return errors
