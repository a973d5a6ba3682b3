"""From a block of a raster to a section's bytes."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from collage.arrays.extent import Box
from collage.codec import perceptual
from collage.codec.encoder import encode_planes
from collage.codec.format import lossless, packing
from collage.codec.format.header import Header
from collage.codec.model.steps import Steps, step_size
from collage.codec.rasters.components import Frame, centred, is_ordinary
from collage.codec.rasters.residuals import ResidualWriter
from collage.codec.rasters.section import (
    BLANK,
    CODED,
    MENDED,
    VERBATIM,
    Bands,
    Parts,
    exact_components,
    float_gap,
)
from collage.codec.runtime.model import Code, Model
from collage.codec.runtime.workers import Workers
from collage.images.raster import Block, is_nodata

MAX_STEPS = (
    2**14
)  # from a band's middle. What lies further off would overflow the base, and is stored as it is.
TRIAL_SIDE = 160  # of the piece on which steps are tried under a bound
RMSE_TOLERANCE = 0.02


@dataclass(frozen=True)
class Lossy:
    """A section's lossy bands. samples, states and planes: (band, height, width)."""

    samples: np.ndarray
    states: np.ndarray
    planes: np.ndarray
    frame: Frame

    def within(self, box: Box) -> "Lossy":
        samples, states, planes = (
            part[:, *box.slices] for part in (self.samples, self.states, self.planes)
        )
        return Lossy(samples, states, planes, self.frame)


def _may_pack_below(samples: np.ndarray, size: int) -> bool:
    """The quick trial is up to twice too large on graphics, and nearly right on noisy samples."""
    guess = lossless.trial(samples)[0]
    return guess < size * (2 if guess < samples.nbytes / 4 else 1.15)


@dataclass(frozen=True)
class SectionEncoder:
    model: Model
    header: Header
    bands: Bands
    workers: Workers
    rounds: int = 0
    keep_size: bool = False

    def __call__(self, block: Block) -> bytes:
        coding, samples = self.bands.description.coding, block.samples
        masks = (
            np.zeros((0, *samples.shape[1:]), np.uint8) if block.mask is None else ~block.mask[None]
        )
        states = self._states(block)
        whole = samples.dtype.kind != "f" or all(
            (band[own == CODED] % 1 == 0).all()
            for band, own in zip(samples[coding.lossy], states, strict=True)
        )
        modelled = b""
        if coding.lossy and (whole or coding.max_error != 0):
            parts = self._modelled(samples[coding.lossy], states, masks, whole)
            modelled = parts._replace(exact=lossless.pack(samples[list(coding.exact)])).to_bytes()
            # On graphics and class maps a dictionary does better, and it breaks no bound.
            if coding.max_error is None or not _may_pack_below(samples, len(modelled)):
                return modelled
        plain = Parts(
            lossless.pack_planes(masks.astype(np.uint8)), lossless.pack(samples)
        ).to_bytes()
        return min(filter(None, (plain, modelled)), key=len)

    def _states(self, block: Block) -> np.ndarray:
        coding, hidden = self.bands.description.coding, self.bands.hidden(block.samples, block.mask)
        states = np.zeros((len(coding.lossy), *hidden.shape), np.uint8)
        for band, (own, number) in enumerate(zip(states, coding.lossy, strict=True)):
            samples, blank = block.samples[number], self.bands.blank(band)
            own[~is_ordinary(samples)] = VERBATIM
            if blank and samples.dtype.kind == "f" and math.isfinite(blank):
                with np.errstate(
                    all="ignore"
                ):  # whether GDAL masks these depends on their last bits
                    own[np.abs(samples - blank) < float_gap(blank)] = VERBATIM
            own[is_nodata(samples, blank)] = BLANK
            # Without loss means all of it, also what lies under a mask.
            own[hidden if coding.max_error != 0 else hidden & (samples == (blank or 0))] = BLANK
        return states

    def _modelled(
        self, samples: np.ndarray, states: np.ndarray, masks: np.ndarray, whole: bool
    ) -> Parts:
        coding, step = self.bands.description.coding, step_size(self.header.step_index)
        reach = MAX_STEPS * step * coding.unit / self.bands.gains / math.sqrt(len(samples))
        for band, own, limit in zip(samples, states, reach, strict=True):
            values = band[own == CODED] if own.any() else band.ravel()
            if len(values) and float(values.max()) - float(values.min()) > limit:
                middle = float(np.median(values[:: len(values) // 9973 + 1].astype(float)))
                with np.errstate(invalid="ignore"):
                    own[(own == CODED) & (np.abs(band.astype(float) - middle) > limit)] = VERBATIM
        planes, levels = centred(samples, states == CODED, self.bands.gains, coding.unit)
        lossy = Lossy(samples, states, planes, Frame.principal(planes, levels))
        least = float(max(planes.max(), -planes.min())) * math.sqrt(len(planes)) / (2 * MAX_STEPS)
        if coding.max_error is not None:
            parts, states = self._bounded(
                lossy, self._step_for_bound(lossy, step, least, whole), whole, self.rounds
            )
        else:
            parts = self._plain(
                lossy, step if coding.rmse is None else self._step_for_rmse(lossy, step, least)
            )
        verbatim = lossless.pack(samples[states >= VERBATIM][None, None])
        return parts._replace(
            states=lossless.pack_planes(np.concatenate([masks, states])), verbatim=verbatim
        )

    def _code(
        self, lossy: Lossy, step: float, rounds: int, use: Callable[[Code, Steps], object]
    ) -> tuple[Frame, bytes]:
        frame, streams = lossy.frame.at_step(step, lossy.planes), []
        valid, effort = (lossy.states == CODED).any(0), (rounds, self.keep_size)
        steps, tuned = Steps.flat(frame.index, *lossy.planes.shape[:0:-1]), self.header.perceptual
        for number in range(frame.triples):
            planes = frame.triple(number, lossy.planes)
            if tuned and not number:
                steps = Steps(
                    frame.index,
                    perceptual.offsets_for(planes[0] * frame.step, frame.index),
                    tuned[:2],
                )
            stream, code = encode_planes(
                self.model, planes, valid, steps, bool(tuned), self.workers, *effort
            )
            streams.append(stream)
            use(code, steps)
        return frame, packing.join(streams)

    def _plain(self, lossy: Lossy, step: float) -> Parts:
        frame, stream = self._code(lossy, step, self.rounds, lambda *_: None)
        return Parts(frame=frame.to_bytes(), stream=stream)

    def _rmse(self, lossy: Lossy, step: float) -> float:
        (_, height, width), decoded, total = lossy.samples.shape, [], 0.0
        frame, _ = self._code(
            lossy,
            step,
            0,
            lambda code, steps: decoded.append(self.model.synthesise(code, steps, self.workers)),
        )
        for band, steps in enumerate(frame.bands(np.concatenate(decoded)[:, :height, :width])):
            coded = lossy.states[band] == CODED
            samples = self.bands.settle(frame, band, self.bands.values(frame, band, steps[coded]))
            total += float(np.square(samples.astype(float) - lossy.samples[band][coded]).sum())
        return math.sqrt(total / max(int((lossy.states != BLANK).sum()), 1))

    def _step_for_rmse(self, lossy: Lossy, step: float, least: float) -> float:
        """A section with next to nothing in it would reach the error at no step, so the search is bounded."""
        wanted, tried, most = self.bands.description.coding.rmse or 1, [], 8 * step
        for _ in range(6):
            tried.append(
                (math.log(step), miss := math.log(max(self._rmse(lossy, step) / wanted, 0.01)))
            )
            (before, missed), now = tried[-2:][0], tried[-1][0]
            slope = min(max((miss - missed) / (now - before), 0.25), 3) if now != before else 0.7
            step = min(max(step * math.exp(np.clip(-miss / slope, -0.7, 0.7)), least), most)
            if abs(miss) < RMSE_TOLERANCE or math.log(step) == now:
                break
        return math.exp(min(tried, key=lambda one: abs(one[1]))[0])

    def _bounded(
        self, lossy: Lossy, step: float, whole: bool, rounds: int
    ) -> tuple[Parts, np.ndarray]:
        """Also gives the states, in which any sample that rounding has taken past the bound is now stored as it is."""
        (_, height, width), components = lossy.samples.shape, list[np.ndarray]()

        def keep(code: Code, steps: Steps) -> None:
            components.extend(
                exact_components(self.model, code, steps, (width, height), self.workers)
            )

        frame, stream = self._code(lossy, step, rounds, keep)
        writer, states, bound = (
            ResidualWriter(),
            lossy.states.copy(),
            self.bands.description.coding.max_error,
        )
        for band, layer in enumerate(self.bands.layers(frame, components, states == CODED, whole)):
            original = lossy.samples[band]
            result = writer.add(layer, original)
            with np.errstate(all="ignore"):
                kept = np.abs(result.astype(float) - original) <= bound
                if original.dtype.kind == "f":
                    kept &= (np.abs(result - original) <= bound) & (
                        (np.signbit(result) == np.signbit(original)) | (bound != 0)
                    )
            states[band][layer.coded & ~kept] = MENDED
        return Parts(
            frame=frame.to_bytes(), stream=stream, residuals=bytes([whole]) + writer.finish()
        ), states

    def _step_for_bound(self, lossy: Lossy, step: float, least: float, whole: bool) -> float:
        """The best split between the model and the residuals depends on the noise. It is tried on a busy piece."""
        _, height, width = lossy.samples.shape
        tiles = Box(0, 0, width, height).tiles(min(max(max(width, height) // 3, 64), TRIAL_SIDE))
        counts = {tile: np.count_nonzero(lossy.states[0][tile.slices] == CODED) for tile in tiles}
        full = [tile for tile, count in counts.items() if count >= 0.9 * max(counts.values())]
        full.sort(key=lambda tile: float(np.abs(np.diff(lossy.planes[:, *tile.slices])).sum()))
        piece = lossy.within(full[len(full) // 2])

        @cache
        def size(move: int) -> int:
            parts, _ = self._bounded(piece, max(step * 1.5**move, least), whole, 0)
            return len(parts.stream) + len(parts.residuals)

        move, way = 0, 1 if size(1) < size(0) else -1
        while abs(move) < 12 and size(move + way) < size(move):
            move += way
        return max(step * 1.5**move, least)
