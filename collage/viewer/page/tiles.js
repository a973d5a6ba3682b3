// The tiles of one picture: finding those on the screen, fetching them, and drawing them.
//
// A tile is { url, x, y }, where x and y are its spans along the two axes. A span has the tile's
// `index` along that axis, its length in `pixels`, and its canvas coordinates `from` and `to`.
// A tile that has arrived also has `data`.

import { request } from "./connection.js";
import { createElement } from "./dom.js";
import { X, Y } from "./view.js";

const TILE_SIDE = 256n; // the same as TILE in query.py
const MAX_REQUESTS = 4;
const MAX_CACHED_TILES = 320;
const MAX_FALLBACK_LEVELS = 8;
const CHEQUER_SIDE = 8; // in CSS pixels

export class Layer {
  #view;
  #page;
  #source;
  #cache = new Map(); // each tile's data by its URL, oldest first
  #errors = new Map(); // why a visible tile failed, by its URL; it is not requested again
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

  /** Why a tile on the screen is missing, or undefined. */
  get error() {
    const [first] = this.#errors.values();
    return first;
  }

  /** Lets the next `load` request the failed tiles again. */
  forgetErrors() {
    this.#errors.clear();
  }

  /** Requests the visible tiles of these levels, in order, and cancels all other requests. */
  load(levels) {
    const wanted = levels.flatMap((level) => this.#visibleTiles(level));
    const wantedUrls = new Set(wanted.map((tile) => tile.url));

    this.#dropUnwanted(wantedUrls);
    this.#requestMissing(wanted);
    this.#trimCache(wantedUrls);
  }

  /** Cancels the requests, and forgets the errors, of tiles that are no longer wanted. */
  #dropUnwanted(wantedUrls) {
    for (const [url, controller] of this.#requests) {
      if (!wantedUrls.has(url)) {
        controller.abort();
        this.#requests.delete(url);
      }
    }
    for (const url of this.#errors.keys()) {
      if (!wantedUrls.has(url)) this.#errors.delete(url);
    }
  }

  /** Starts a few requests. Each arrival causes a redraw, which calls this again for the rest. */
  #requestMissing(tiles) {
    for (const tile of tiles) {
      if (this.#requests.size >= MAX_REQUESTS) break;
      const isKnown = [this.#cache, this.#requests, this.#errors].some((map) => map.has(tile.url));
      if (!isKnown) this.#fetch(tile);
    }
  }

  /** Evicts the oldest tiles that are not wanted, until the cache is within its limit. */
  #trimCache(wantedUrls) {
    for (const url of this.#cache.keys()) {
      if (this.#cache.size <= MAX_CACHED_TILES) break;
      if (!wantedUrls.has(url)) this.#cache.delete(url);
    }
  }

  /**
   * The visible tiles that have arrived, as one list for each level, from coarse to fine.
   * Coarser levels are included only as far as they are needed to fill gaps.
   */
  loadedTilesByLevel(finest) {
    const coarsest = Math.max(finest - MAX_FALLBACK_LEVELS, this.#view.minLevel);
    const levels = [];
    for (let level = finest; level >= coarsest; level--) {
      const visible = this.#visibleTiles(level);
      const arrived = visible
        .map((tile) => ({ ...tile, data: this.#cache.get(tile.url) }))
        .filter((tile) => tile.data);
      if (arrived.length > 0) levels.unshift(arrived);
      if (arrived.length === visible.length) break;
    }
    return levels;
  }

  /** Draws tiles from `loadedTilesByLevel`, so that finer ones cover coarser ones. */
  draw(context, tilesByLevel) {
    context.fillStyle = chequer(context);
    for (const { x, y, data } of tilesByLevel.flat()) {
      const rectangle = [x.from, y.from, x.to - x.from, y.to - y.from];
      // Transparent pixels show the chequer, and not a coarser tile.
      context.fillRect(...rectangle);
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
    const controller = new AbortController();
    this.#requests.set(tile.url, controller);
    try {
      const response = await request(tile.url, controller.signal);
      this.#cache.set(tile.url, await this.#source.read(response, tile));
    } catch (error) {
      if (controller.signal.aborted) return;
      this.#errors.set(tile.url, error);
    }
    // The tile may have been cancelled and requested anew in the meantime.
    if (this.#requests.get(tile.url) === controller) this.#requests.delete(tile.url);
    this.#page.redraw();
  }
}

/** The pattern that stands for transparency and missing data. */
function chequer(context) {
  const side = Math.round(CHEQUER_SIDE * devicePixelRatio);
  const squares = createElement("canvas", { width: 2 * side, height: 2 * side });
  const painter = squares.getContext("2d");
  painter.fillStyle = "#999";
  painter.fillRect(0, 0, 2 * side, 2 * side);
  painter.fillStyle = "#666";
  painter.fillRect(0, 0, side, side);
  painter.fillRect(side, side, side, side);
  return context.createPattern(squares, "repeat");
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
