// Showing an image's fractal: its tiles, its sliders, saving, and the equivalent command.

import { differNoticeably, FloatTile, measureLimits, PLAIN_LIMITS } from "./contrast.js";
import { byId } from "./dom.js";
import { Profile } from "./profile.js";
import { save } from "./saving.js";
import { Layer } from "./tiles.js";
import { clamp, X, Y } from "./view.js";

// Beyond this level (8×), the view's contrast is stretched if "Restore contrast" is checked.
const MAX_UNSTRETCHED_LEVEL = 3;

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
    const profile = about.hasProfile ? Profile.load() : null;
    this.#layer = new Layer(view, page, {
      url: (query) => `tile?${query}&${this.#settingsQuery}&${this.#stretchQuery}`,
      read: async (response, { x, y }) => {
        const values = new Float64Array(await response.arrayBuffer());
        return new FloatTile(values, x.pixels, y.pixels, await profile);
      },
      toImage: (tile) => tile.toImage(this.#limits),
    });
    this.layers = [this.#layer];

    byId("restore").onchange = page.redraw;
    byId("save-view").onclick = () => {
      const viewport = new URLSearchParams(this.#viewport());
      save(`view?${viewport}&${this.#stretchQuery}&${this.#settingsQuery}`, "view.png");
    };
    byId("save-loop").onclick = () => save(`loop?${this.#settingsQuery}`, "loop.webp");
    byId("fractal").hidden = false;
  }

  /** The levels to load, from a preview to the one that is wanted. */
  levels() {
    const { level, minLevel } = this.#view;
    return [Math.max(level - 2, minLevel), level];
  }

  draw(context) {
    this.#showCommand();
    let tilesByLevel = this.#layer.loadedTilesByLevel(this.#view.level);
    if (tilesByLevel.length === 0) return; // The last picture stays until a new one arrives.

    if (this.#isStretched) {
      // Each stretched level has its own range of values, so levels cannot be mixed.
      const [coarsest] = tilesByLevel;
      tilesByLevel = [coarsest];
      const limits = measureLimits(coarsest, this.#view.canvas);
      if (differNoticeably(this.#limits, limits)) this.#limits = limits;
    } else {
      this.#limits = PLAIN_LIMITS;
    }
    context.clearRect(0, 0, ...this.#view.canvasSize);
    this.#layer.draw(context, tilesByLevel);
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
    const output = byId(`${id}-value`);
    slider.value = initialValue;
    output.value = slider.value;
    slider.oninput = () => {
      output.value = slider.value;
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
    const command = words.join(" ");
    // Setting the same text again would drop the user's selection.
    if (byId("command").textContent !== command) byId("command").textContent = command;
  }
}
