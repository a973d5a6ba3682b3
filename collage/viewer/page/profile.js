// A photo's ICC profile, for pixels that the page paints itself.
//
// A browser applies a profile only to an image file. So the server sends a chart of evenly spaced
// colours with the profile, and other colours are interpolated from what the browser makes of it.

import { request } from "./connection.js";
import { createElement } from "./dom.js";

const STEP = 5; // between the chart's values; the same as _CHART_STEP in fractal.py
const COUNT = 255 / STEP + 1;
// How far apart, in the chart's bytes, are the neighbours in red, green and blue.
const STRIDES = [4 * COUNT * COUNT, 4 * COUNT, 4];

export class Profile {
  #chart;

  static async load() {
    const response = await request("colours");
    const image = await createImageBitmap(await response.blob());
    const { width, height } = image;
    const context = createElement("canvas", { width, height }).getContext("2d");
    context.drawImage(image, 0, 0);
    return new Profile(context.getImageData(0, 0, width, height).data);
  }

  constructor(chart) {
    this.#chart = chart;
  }

  /** Converts RGBA bytes from the photo's colours to the canvas's, in place. */
  apply(rgba) {
    // This is trilinear interpolation between the eight nearest colours of the chart.
    const chart = this.#chart;
    const [redStride, greenStride, blueStride] = STRIDES;
    const alongBlue = (at, blue) => mix(chart[at], chart[at + blueStride], blue);
    const alongGreen = (at, green, blue) =>
      mix(alongBlue(at, blue), alongBlue(at + greenStride, blue), green);

    for (let pixel = 0; pixel < rgba.length; pixel += 4) {
      const red = rgba[pixel];
      const green = rgba[pixel + 1];
      const blue = rgba[pixel + 2];
      const corner = cell(red) * redStride + cell(green) * greenStride + cell(blue) * blueStride;
      for (let channel = 0; channel < 3; channel++) {
        const low = alongGreen(corner + channel, fraction(green), fraction(blue));
        const high = alongGreen(corner + channel + redStride, fraction(green), fraction(blue));
        rgba[pixel + channel] = mix(low, high, fraction(red));
      }
    }
  }
}

/** The chart's value just below this one, as an index. There is always another above it. */
function cell(value) {
  return Math.min(Math.floor(value / STEP), COUNT - 2);
}

function fraction(value) {
  return value / STEP - cell(value);
}

function mix(first, second, share) {
  return first + (second - first) * share;
}
