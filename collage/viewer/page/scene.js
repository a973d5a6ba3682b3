// Showing a .clg file: its tiles, the choice of bands, the comparison, and the pointer's readout.

import { byId, createElement } from "./dom.js";
import { Layer } from "./tiles.js";
import { clamp, X, Y } from "./view.js";

// An eighth of the size (level −3) is far quicker to decode than anything finer. It serves as a
// preview up to a zoom of 4× (level 2); beyond that it would be only a blur.
const FINEST_PREVIEW_LEVEL = -3;
const MAX_LEVEL_WITH_PREVIEW = 2;

// Reading a pixel's values decodes a whole section, so it waits for the pointer to rest.
const POINTER_REST_MILLISECONDS = 250;
const MAX_SHOWN_VALUES = 16;

export class SceneMode {
  #view;
  #decoded;
  #original = null;

  constructor(about, view, page) {
    this.#view = view;
    const bands = new BandChooser(about, page);
    const createLayer = (extraQuery) =>
      new Layer(view, page, {
        url: (query) => `tile?${query}${bands.query}${extraQuery}`,
        read: async (response) => createImageBitmap(await response.blob()),
        toImage: (bitmap) => bitmap,
      });

    this.#decoded = createLayer("");
    this.layers = [this.#decoded];
    if (about.original) {
      this.#original = createLayer("&original=1");
      this.layers.push(this.#original);
      byId("compare").hidden = false;
      byId("sides").textContent = `Left: ${about.original}. Right: decoded.`;
      byId("wipe").oninput = page.redraw;
    }
    addPointerReadout(about, view);
  }

  /** The coarser levels to load before the current one. */
  previewLevels() {
    const { level, minLevel } = this.#view;
    if (level > MAX_LEVEL_WITH_PREVIEW) return [];
    const preview = Math.min(level - 2, FINEST_PREVIEW_LEVEL);
    return [minLevel, Math.max(preview, minLevel)];
  }

  draw(context) {
    context.clearRect(0, 0, ...this.#view.canvasSize);
    this.#decoded.draw(context);
    if (this.#original) this.#drawOriginal(context);
  }

  /** Covers the canvas left of the slider with the original, and marks the edge. */
  #drawOriginal(context) {
    const [width, height] = this.#view.canvasSize;
    const edge = Math.round(byId("wipe").value * width);
    const leftPart = new Path2D();
    leftPart.rect(0, 0, edge, height);
    context.save();
    context.clip(leftPart);
    context.clearRect(0, 0, edge, height);
    this.#original.draw(context);
    context.restore();
    context.fillStyle = "white";
    context.fillRect(edge - 1, 0, 2, height);
  }
}

/** The panel in which a raster's bands are assigned to red, green and blue, or to grey. */
class BandChooser {
  /** The choice, to append to a tile's URL. While it is empty, the file's own choice applies. */
  query = "";
  #rows;

  constructor(about, page) {
    if (about.bands.length === 0) return; // An ordinary picture has no bands to choose.
    this.#rows = ["First", "Green", "Blue"].map((label, channel) => {
      const band = about.shown[channel] ?? Math.min(channel, about.bands.length - 1);
      return createBandRow(label, about.bands, band);
    });
    byId("bands").append(...this.#rows.map((row) => row.element));
    byId("grey").checked = about.shown.length === 1;
    this.#hideUnusedRows();
    byId("raster").hidden = false;
    byId("raster").onchange = () => {
      this.#hideUnusedRows();
      this.#updateQuery();
      page.redraw();
    };
  }

  get #usedRows() {
    return byId("grey").checked ? this.#rows.slice(0, 1) : this.#rows;
  }

  #hideUnusedRows() {
    for (const row of this.#rows) row.element.hidden = !this.#usedRows.includes(row);
  }

  #updateQuery() {
    const join = (fields) => fields.map(({ value }) => encodeURIComponent(Number(value))).join(",");
    const bands = this.#usedRows.map((row) => row.select);
    const limits = this.#usedRows.flatMap((row) => [row.black, row.white]);
    this.query = `&bands=${join(bands)}&stretch=${join(limits)}`;
  }
}

/** A menu of the bands, and fields for the values that are shown as black and as white. */
function createBandRow(label, bands, selectedBand) {
  const select = createElement("select", { ariaLabel: `${label} band` });
  select.append(...bands.map(({ name }, index) => new Option(`Band ${index + 1} ${name}`, index)));
  select.value = selectedBand;

  const [black, white] = ["black", "white"].map((limit) =>
    createElement("input", { type: "number", step: "any", ariaLabel: `${label} band's ${limit}` }),
  );
  function showDefaultLimits() {
    [black.value, white.value] = bands[select.value].stretch;
  }
  select.oninput = showDefaultLimits;
  showDefaultLimits();

  const element = createElement("div");
  element.append(select, black, white);
  return { element, select, black, white };
}

/** Shows the position of the pixel under the pointer, and then its values. */
function addPointerReadout(about, view) {
  const readout = byId("pointer");
  const [width, height] = about.size;
  let timer;

  view.canvas.addEventListener("pointermove", (event) => {
    clearTimeout(timer);
    const [canvasX, canvasY] = view.positionOf(event);
    const x = Number(view.toPixel(X, canvasX, 0));
    const y = Number(view.toPixel(Y, canvasY, 0));
    if (x < 0 || x >= width || y < 0 || y >= height) {
      readout.textContent = "";
      return;
    }

    let position = `x ${x}, y ${y}`;
    if (about.transform) position += ` · ${formatMapCoordinates(about.transform, x, y)}`;
    readout.textContent = position;
    timer = setTimeout(async () => {
      const values = await fetchValues(x, y);
      const isStillThere = readout.textContent === position;
      if (values !== null && isStillThere) readout.textContent = `${position} · ${values}`;
    }, POINTER_REST_MILLISECONDS);
  });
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

/** A pixel's values as text, or null if the server cannot be reached. */
async function fetchValues(x, y) {
  const response = await fetch(`values?x=${x}&y=${y}`).catch(() => null);
  if (response === null) return null;
  if (!response.ok) return "damaged";
  const { values } = await response.json();
  const text = values.slice(0, MAX_SHOWN_VALUES).join(" ");
  return values.length > MAX_SHOWN_VALUES ? `${text} …` : text;
}
