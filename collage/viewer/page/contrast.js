// Turning a fractal's tiles, which arrive as floating-point values, into colours.
//
// Each level of copies is fainter than the one above, so a deep view is stretched over the values
// that it really has. "Limits" are the values shown as black and white: { low, high } for each of
// red, green and blue.

import { createElement } from "./dom.js";

const CHANNELS = [0, 1, 2];
const PLAIN = { low: 0, high: 1 };
export const PLAIN_LIMITS = [PLAIN, PLAIN, PLAIN];

// The same as STRETCH_QUANTILES in collage/art/fractal.py, so that a saved view looks alike.
const LOW_QUANTILE = 0.005;
const HIGH_QUANTILE = 0.995;
const SAMPLE_STRIDE = 37; // in pixels; a prime, so that the samples do not line up in columns
const TOLERANCE = 0.03; // Tiles are repainted once the limits move by this fraction of their range.
const MIN_RANGE = 1e-13; // avoids dividing by zero in a flat view

/** A tile's values, and a canvas on which they are painted. */
export class FloatTile {
  #canvas;
  #profile;
  #paintedLimits = null;

  /**
   * @param {Float64Array} values In the order (row, column, channel).
   * @param {Profile | null} profile The photo's, if it has one.
   */
  constructor(values, width, height, profile) {
    this.values = values;
    this.#profile = profile;
    this.#canvas = createElement("canvas", { width, height });
  }

  /** The tile's canvas. It is repainted only if `limits` is not the object used last time. */
  toImage(limits) {
    if (limits !== this.#paintedLimits) {
      this.#paint(limits);
      this.#paintedLimits = limits;
    }
    return this.#canvas;
  }

  #paint(limits) {
    const { width, height } = this.#canvas;
    const image = new ImageData(width, height);
    const rgba = image.data;
    rgba.fill(255); // This leaves the alpha channel opaque.
    for (const channel of CHANNELS) {
      const { low, high } = limits[channel];
      const middle = (low + high) / 2;
      const gain = 255 / Math.max(high - low, MIN_RANGE);
      for (let pixel = 0; pixel < width * height; pixel++) {
        rgba[4 * pixel + channel] = (this.values[3 * pixel + channel] - middle) * gain + 127.5;
      }
    }
    this.#profile?.apply(rgba);
    this.#canvas.getContext("2d").putImageData(image, 0, 0);
  }
}

/** The limits that stretch the visible parts of these tiles to full contrast. */
export function measureLimits(tiles, canvas) {
  return CHANNELS.map((channel) => {
    const samples = tiles.flatMap((tile) => visibleSamples(tile, channel, canvas));
    if (samples.length === 0) return PLAIN;
    const sorted = Float64Array.from(samples).sort();
    const quantile = (fraction) => sorted[Math.floor(fraction * sorted.length)];
    return { low: quantile(LOW_QUANTILE), high: quantile(HIGH_QUANTILE) };
  });
}

export function differNoticeably(oldLimits, newLimits) {
  return newLimits.some(({ low, high }, channel) => {
    const old = oldLimits[channel];
    const change = Math.abs(low - old.low) + Math.abs(high - old.high);
    return change > TOLERANCE * (high - low);
  });
}

/**
 * A sparse sample of one channel's values, from the part of a tile that is on the canvas.
 * `x` and `y` each have the tile's length in `pixels`, and its canvas coordinates `from` and `to`.
 */
function visibleSamples({ x, y, data }, channel, canvas) {
  const samples = [];
  for (let pixel = 0; pixel < x.pixels * y.pixels; pixel += SAMPLE_STRIDE) {
    const column = pixel % x.pixels;
    const row = pixel / x.pixels;
    const canvasX = x.from + (column / x.pixels) * (x.to - x.from);
    const canvasY = y.from + (row / y.pixels) * (y.to - y.from);
    if (canvasX >= 0 && canvasX < canvas.width && canvasY >= 0 && canvasY < canvas.height) {
      samples.push(data.values[3 * pixel + channel]);
    }
  }
  return samples;
}
