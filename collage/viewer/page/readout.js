// The position and the values of the pixel under the pointer.
//
// The pointer is the mouse, or the place of the last tap. For someone who uses only the keys, it is
// the middle of the canvas. A marker shows it whenever the mouse does not.

import { messageOf, request } from "./connection.js";
import { byId, fillList } from "./dom.js";
import { clamp, X, Y } from "./view.js";

// Reading a pixel's values decodes a whole section, so it waits for the pointer to rest.
const REST_MILLISECONDS = 250;
const MAX_BANDS_IN_LINE = 4; // The panel lists all of them.

export class Readout {
  #about;
  #view;
  #pointer = null; // its canvas coordinates
  #position = ""; // the text that describes the pixel under it
  #timer;
  #controller;

  constructor(about, view) {
    this.#about = about;
    this.#view = view;
    const { canvas } = view;
    for (const type of ["pointerdown", "pointermove"]) {
      canvas.addEventListener(type, (event) => {
        if (event.isPrimary) this.#pointAt(view.positionOf(event), event.pointerType !== "mouse");
      });
    }
    window.addEventListener("keydown", () => {
      const isMouseOnCanvas = this.#pointer && byId("marker").hidden && canvas.matches(":hover");
      const middle = view.canvasSize.map((side) => side / 2);
      if (!isMouseOnCanvas) this.#pointAt(this.#pointer ?? middle, true);
    });
  }

  /** Call this whenever the view may have moved. */
  update() {
    if (this.#pointer === null) return;
    const [x, y] = [X, Y].map((axis) => Number(this.#view.toPixel(axis, this.#pointer[axis], 0)));
    const position = this.#describe(x, y);
    if (position === this.#position) return;

    this.#position = position;
    byId("pointer").textContent = position;
    clearTimeout(this.#timer);
    this.#controller?.abort();
    if (position) this.#timer = setTimeout(() => this.#showValues(x, y), REST_MILLISECONDS);
  }

  #pointAt(pointer, needsMarker) {
    this.#pointer = pointer;
    const marker = byId("marker");
    marker.hidden = !needsMarker;
    marker.style.left = `${pointer[X] / devicePixelRatio}px`;
    marker.style.top = `${pointer[Y] / devicePixelRatio}px`;
    this.update();
  }

  /** A pixel's position as text, which is empty outside the picture. */
  #describe(x, y) {
    const { size, transform } = this.#about;
    if (x < 0 || x >= size[X] || y < 0 || y >= size[Y]) return "";
    const position = `x ${x}, y ${y}`;
    return transform ? `${position} · ${formatMapCoordinates(transform, x, y)}` : position;
  }

  async #showValues(x, y) {
    this.#controller = new AbortController();
    const { signal } = this.#controller;
    let values = [];
    let summary;
    try {
      const response = await request(`values?x=${x}&y=${y}`, signal);
      const answer = await response.json();
      values = answer.values;
      summary = summarise(values);
    } catch (error) {
      summary = messageOf(error);
    }
    if (signal.aborted) return;
    byId("pointer").textContent = `${this.#position} · ${summary}`;
    byId("pixel-name").textContent = `The pixel at x ${x}, y ${y}`;
    fillList(byId("values"), values);
    byId("pixel").hidden = values.length === 0;
  }
}

function summarise(values) {
  if (values.every(([, value]) => value === "no data")) return "no data";
  const parts = values.slice(0, MAX_BANDS_IN_LINE).map(([name, value]) => `${name}: ${value}`);
  if (values.length > MAX_BANDS_IN_LINE) parts.push("…");
  return parts.join(", ");
}

/** The map coordinates of a pixel's centre, to about a tenth of a pixel. */
function formatMapCoordinates(affineTransform, column, row) {
  const [a, b, c, d, e, f] = affineTransform;
  const x = a * (column + 0.5) + b * (row + 0.5) + c;
  const y = d * (column + 0.5) + e * (row + 0.5) + f;
  const pixelSize = Math.hypot(a, d);
  const decimals = clamp(Math.ceil(-Math.log10(pixelSize)) + 1, 0, 20);
  return `${x.toFixed(decimals)}, ${y.toFixed(decimals)}`;
}
