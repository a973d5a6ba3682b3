// Showing a .clg file: its tiles, the choice of bands, and the comparison.

import { byId, createElement } from "./dom.js";
import { Readout } from "./readout.js";
import { Layer } from "./tiles.js";

// An eighth of the size (level −3) is far quicker to decode than anything finer. It serves as a
// preview up to a zoom of 4× (level 2); beyond that it would be only a blur.
const FINEST_PREVIEW_LEVEL = -3;
const MAX_LEVEL_WITH_PREVIEW = 2;

// The rows of the band chooser. A grey view uses only the first, and renames it.
const BAND_ROW_NAMES = ["Red", "Green", "Blue"];

export class SceneMode {
  #view;
  #decoded;
  #original = null;
  #readout;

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
    // The original is enlarged by Lanczos and the .clg file by the codec, so a comparison starts
    // with the "true pixels": level 0, enlarged without smoothing, which is fair to both.
    byId("pixels").checked = Boolean(about.original);
    byId("pixels").onchange = page.redraw;
    byId("enlargement").hidden = false;
    this.#readout = new Readout(about, view);
  }

  /** The levels to load, from any previews to the one that is wanted. */
  levels() {
    const { minLevel } = this.#view;
    const level = this.#level;
    if (level > MAX_LEVEL_WITH_PREVIEW) return [level];
    const preview = Math.min(level - 2, FINEST_PREVIEW_LEVEL);
    return [minLevel, Math.max(preview, minLevel), level];
  }

  draw(context) {
    context.imageSmoothingEnabled = !this.#showsTruePixels;
    context.clearRect(0, 0, ...this.#view.canvasSize);
    this.#drawLayer(context, this.#decoded);
    if (this.#original) this.#drawOriginal(context);
    this.#readout.update();
  }

  get #showsTruePixels() {
    return byId("pixels").checked && this.#view.zoom >= 0;
  }

  get #level() {
    return this.#showsTruePixels ? 0 : this.#view.level;
  }

  #drawLayer(context, layer) {
    layer.draw(context, layer.loadedTilesByLevel(this.#level));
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
    this.#drawLayer(context, this.#original);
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
    this.#rows = BAND_ROW_NAMES.map((label, channel) => {
      const band = about.shown[channel] ?? Math.min(channel, about.bands.length - 1);
      return createBandRow(label, about.bands, band);
    });
    byId("bands").append(...this.#rows.map((row) => row.element));
    byId("grey").checked = about.shown.length === 1;
    this.#showUsedRows();
    byId("raster").hidden = false;
    byId("raster").onchange = () => {
      this.#showUsedRows();
      this.#updateQuery();
      page.redraw();
    };
  }

  get #usedRows() {
    return byId("grey").checked ? this.#rows.slice(0, 1) : this.#rows;
  }

  #showUsedRows() {
    for (const row of this.#rows) row.element.hidden = !this.#usedRows.includes(row);
    this.#rows[0].rename(byId("grey").checked ? "Grey" : BAND_ROW_NAMES[0]);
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
  const id = label.toLowerCase();
  const select = createElement("select", { id: `${id}-band` });
  select.append(...bands.map(({ name }, index) => new Option(`Band ${index + 1} ${name}`, index)));
  select.value = selectedBand;

  const [black, white] = ["black", "white"].map((limit) =>
    createElement("input", { id: `${id}-${limit}`, type: "number", step: "any" }),
  );
  function showDefaultLimits() {
    [black.value, white.value] = bands[select.value].stretch;
  }
  select.oninput = showDefaultLimits;
  showDefaultLimits();

  const caption = createElement("span");
  function rename(name) {
    caption.textContent = name;
    select.ariaLabel = `${name} band`;
    black.ariaLabel = `${name} band's black`;
    white.ariaLabel = `${name} band's white`;
  }
  rename(label);

  const element = createElement("div");
  element.append(caption, select, black, white);
  return { element, select, black, white, rename };
}
