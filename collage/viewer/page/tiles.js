// The tiles of one picture: finding those on the screen, fetching them, and drawing them.
//
// A tile is { url, x, y }, where x and y are its spans along the two axes. A span has the tile's
// `index` along that axis, its length in `pixels`, and its canvas coordinates `from` and `to`.
// A tile that has arrived also has `data`.

import { X, Y } from "./view.js";

const TILE_SIDE = 256n; // the same as TILE in query.py
const MAX_REQUESTS = 4;
const MAX_CACHED_TILES = 320;
const MAX_FALLBACK_LEVELS = 8;

export class Layer {
  #view;
  #page;
  #source;
  #cache = new Map(); // each tile's data by its URL, oldest first; null if its request failed
  #requests = new Map(); // an AbortController for each URL that is being fetched

  /**
   * @param view The View that decides which tiles are needed.
   * @param page The page's callbacks, from main.js.
   * @param source.url Turns a tile's query, "level=…&x=…&y=…", into its URL.
   * @param source.read Turns a response and its tile into the tile's data.
   * @param source.toImage Turns that data into something that a canvas can draw.
   */
  constructor(view, page, source) {
    this.#view = view;
    this.#page = page;
    this.#source = source;
  }

  get isBusy() {
    return this.#requests.size > 0;
  }

  /** Requests the visible tiles of these levels, in order, and cancels all other requests. */
  load(levels) {
    const wanted = levels.flatMap((level) => this.#visibleTiles(level));
    const wantedUrls = new Set(wanted.map((tile) => tile.url));

    for (const [url, request] of this.#requests) {
      if (!wantedUrls.has(url)) {
        request.abort();
        this.#requests.delete(url);
      }
    }
    // Each arrival causes a redraw, which calls this again for the remaining tiles.
    for (const tile of wanted) {
      if (this.#requests.size >= MAX_REQUESTS) break;
      if (!this.#cache.has(tile.url) && !this.#requests.has(tile.url)) this.#fetch(tile);
    }
    for (const url of this.#cache.keys()) {
      if (this.#cache.size <= MAX_CACHED_TILES) break;
      if (!wantedUrls.has(url)) this.#cache.delete(url);
    }
  }

  /**
   * The visible tiles that have arrived, as one list for each level, from coarse to fine.
   * Coarser levels are included only as far as they are needed to fill gaps.
   */
  availableLevels() {
    const view = this.#view;
    const coarsest = Math.max(view.level - MAX_FALLBACK_LEVELS, view.minLevel);
    const levels = [];
    for (let level = view.level; level >= coarsest; level--) {
      const visible = this.#visibleTiles(level);
      const arrived = visible
        .map((tile) => ({ ...tile, data: this.#cache.get(tile.url) }))
        .filter((tile) => tile.data);
      if (arrived.length > 0) levels.unshift(arrived);
      if (arrived.length === visible.length) break;
    }
    return levels;
  }

  draw(context, levels = this.availableLevels()) {
    for (const { x, y, data } of levels.flat()) {
      const rectangle = [x.from, y.from, x.to - x.from, y.to - y.from];
      // A coarser tile must not show through transparent pixels.
      context.clearRect(...rectangle);
      context.drawImage(this.#source.toImage(data), ...rectangle);
    }
  }

  /** The tiles of a level that are on the screen, starting with those nearest to its centre. */
  #visibleTiles(level) {
    const columns = visibleSpans(this.#view, X, level);
    const rows = visibleSpans(this.#view, Y, level);
    const tiles = [];
    for (const y of rows) {
      for (const x of columns) {
        tiles.push({ x, y, url: this.#source.url(`level=${level}&x=${x.index}&y=${y.index}`) });
      }
    }
    const distance = ({ x, y }) => x.fromCentre ** 2 + y.fromCentre ** 2;
    return tiles.sort((first, second) => distance(first) - distance(second));
  }

  async #fetch(tile) {
    const request = new AbortController();
    this.#requests.set(tile.url, request);
    try {
      const response = await fetch(tile.url, { signal: request.signal });
      if (!response.ok) throw new Error(await response.text());
      this.#cache.set(tile.url, await this.#source.read(response, tile));
    } catch (error) {
      if (request.signal.aborted) return;
      this.#cache.set(tile.url, null); // so that it is not requested again and again
      this.#page.showError(error);
    }
    // The tile may have been cancelled and requested anew in the meantime.
    if (this.#requests.get(tile.url) === request) this.#requests.delete(tile.url);
    this.#page.redraw();
  }
}

/** The spans of a level's visible columns or rows of tiles. */
function visibleSpans(view, axis, level) {
  const pictureSide = view.sizeAt(level)[axis];
  const canvasSide = view.canvasSize[axis];
  const firstPixel = view.toPixel(axis, 0, level);
  const lastPixel = view.toPixel(axis, canvasSide - 1, level);
  const firstStart = firstPixel < 0n ? 0n : firstPixel - (firstPixel % TILE_SIDE);

  const spans = [];
  for (let start = firstStart; start <= lastPixel && start < pictureSide; start += TILE_SIDE) {
    const end = start + TILE_SIDE < pictureSide ? start + TILE_SIDE : pictureSide;
    const from = Math.round(view.toCanvas(axis, start, level));
    const to = Math.round(view.toCanvas(axis, end, level));
    spans.push({
      index: start / TILE_SIDE,
      pixels: Number(end - start),
      from,
      to,
      fromCentre: (from + to - canvasSide) / 2,
    });
  }
  return spans;
}
