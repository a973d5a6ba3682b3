// Showing an image's fractal: its tiles, its sliders, saving, and the equivalent command.

import { differNoticeably, FloatTile, measureLimits, PLAIN_LIMITS } from "./contrast.js";
import { byId, createElement } from "./dom.js";
import { Layer } from "./tiles.js";
import { clamp, X, Y } from "./view.js";

const MAX_UNSTRETCHED_LEVEL = 3;
const DOWNLOAD_LIFETIME_MILLISECONDS = 60_000;

export class FractalMode {
  #view;
  #page;
  #command;
  #sliders;
  #layer;
  #limits = PLAIN_LIMITS;

  constructor(about, view, page) {
    this.#view = view;
    this.#page = page;
    this.#command = about.command;
    this.#sliders = Object.entries(about.settings).map(([id, value]) => this.#addSlider(id, value));
    this.#layer = new Layer(view, page, {
      url: (query) => `tile?${query}&${this.#settingsQuery}&${this.#stretchQuery}`,
      read: async (response, { x, y }) =>
        new FloatTile(new Float64Array(await response.arrayBuffer()), x.pixels, y.pixels),
      toImage: (tile) => tile.toImage(this.#limits),
    });
    this.layers = [this.#layer];

    byId("restore").onchange = page.redraw;
    byId("save-view").onclick = (event) => {
      const viewport = new URLSearchParams(this.#viewport());
      const url = `view?${viewport}&${this.#stretchQuery}&${this.#settingsQuery}`;
      this.#save(url, "view.png", event.target);
    };
    byId("save-loop").onclick = (event) => {
      this.#save(`loop?${this.#settingsQuery}`, "loop.webp", event.target);
    };
    byId("fractal").hidden = false;
  }

  /** The coarser levels to load before the current one. */
  previewLevels() {
    return [Math.max(this.#view.level - 2, this.#view.minLevel)];
  }

  draw(context) {
    this.#showCommand();
    let levels = this.#layer.availableLevels();
    if (levels.length === 0) return; // The last picture stays until a new one arrives.

    if (this.#isStretched) {
      // Each stretched level has its own range of values, so levels cannot be mixed.
      const [coarsest] = levels;
      levels = [coarsest];
      const limits = measureLimits(coarsest, this.#view.canvas);
      if (differNoticeably(this.#limits, limits)) this.#limits = limits;
    } else {
      this.#limits = PLAIN_LIMITS;
    }
    context.clearRect(0, 0, ...this.#view.canvasSize);
    this.#layer.draw(context, levels);
  }

  get #isStretched() {
    return byId("restore").checked && this.#view.level > MAX_UNSTRETCHED_LEVEL;
  }

  get #stretchQuery() {
    return `stretch=${this.#isStretched ? 1 : 0}`;
  }

  get #settingsQuery() {
    return this.#sliders.map(({ id, value }) => `${id}=${value}`).join("&");
  }

  #addSlider(id, initialValue) {
    const slider = byId(id);
    const output = slider.previousElementSibling;
    slider.value = initialValue;
    output.value = slider.value;
    slider.oninput = () => {
      output.value = slider.value;
      this.#page.clearError();
      this.#page.redraw();
    };
    return slider;
  }

  /** The visible part of the picture, at a level of 0 or more: the command needs a whole scale. */
  #viewport() {
    const view = this.#view;
    const level = Math.max(view.level, 0);
    const visiblePart = (axis) => {
      const side = view.sizeAt(level)[axis];
      const start = clamp(view.toPixel(axis, 0, level), 0n, side);
      const end = clamp(view.toPixel(axis, view.canvasSize[axis], level), 0n, side);
      return [start, Math.max(Number(end - start), 1)];
    };
    const [left, width] = visiblePart(X);
    const [top, height] = visiblePart(Y);
    return { level, left, top, width, height };
  }

  #showCommand() {
    const { level, left, top, width, height } = this.#viewport();
    const words = [
      this.#command,
      ...this.#sliders.map(({ id, value }) => `--${id} ${value}`),
      `--scale ${1n << BigInt(level)}`,
      `--viewport ${width}x${height}+${left}+${top}`,
    ];
    if (this.#isStretched) words.push("--stretch");
    words.push("-o view.png");
    byId("command").textContent = words.join(" ");
  }

  /** Downloads a URL as a file. The button is disabled while the server works. */
  async #save(url, fileName, button) {
    button.disabled = true;
    try {
      const response = await fetch(url);
      if (!response.ok) throw new Error(await response.text());
      const href = URL.createObjectURL(await response.blob());
      createElement("a", { href, download: fileName }).click();
      setTimeout(() => URL.revokeObjectURL(href), DOWNLOAD_LIFETIME_MILLISECONDS);
    } catch (error) {
      this.#page.showError(error);
    }
    button.disabled = false;
  }
}
