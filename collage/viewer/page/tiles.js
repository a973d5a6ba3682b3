// The tiles of one picture: which are needed, fetching them coarse first, and drawing the best that are there.

const TILE = 256n, AT_ONCE = 4, KEPT = 320, STAND_INS = 8;

export class Layer {
  // address: from a tile's query to its address. read: from a response and the tile to what `paint` takes.
  // paint: from that to something that a canvas can draw.
  constructor(view, { address, read, paint = (image) => image, changed, failed }) {
    Object.assign(this, { view, address, read, paint, changed, failed, tiles: new Map(), loading: new Map() });
  }

  get busy() { return this.loading.size > 0; }

  // The tiles of a level that are on the screen, those in the middle first.
  visible(level) {
    const { view } = this, size = view.sizeAt(level), extents = [view.canvas.width, view.canvas.height], found = [];
    const [columns, rows] = [0, 1].map((axis) => {
      const [first, last] = [0, extents[axis] - 1].map((place) => view.toPixel(axis, place, level)), spans = [];
      for (let index = first < 0n ? 0n : first / TILE; index * TILE <= last && index * TILE < size[axis]; index++) {
        const end = (index + 1n) * TILE < size[axis] ? (index + 1n) * TILE : size[axis];
        const [from, to] = [index * TILE, end].map((edge) => Math.round(view.toCanvas(axis, edge, level)));
        spans.push({ index, from, to, pixels: Number(end - index * TILE), away: (from + to - extents[axis]) ** 2 });
      }
      return spans;
    });
    for (const y of rows) for (const x of columns) found.push({ x, y, key: this.address(`level=${level}&x=${x.index}&y=${y.index}`) });
    return found.sort((a, b) => a.x.away + a.y.away - b.x.away - b.y.away);
  }

  // Work for tiles that have left the screen is dropped.
  load(levels) {
    const wanted = levels.flatMap((level) => this.visible(level)), keys = new Set(wanted.map(({ key }) => key));
    for (const [key, request] of this.loading) if (!keys.has(key)) { request.abort(); this.loading.delete(key); }
    for (const tile of wanted) {
      if (this.loading.size < AT_ONCE && !this.tiles.has(tile.key) && !this.loading.has(tile.key)) this.#fetch(tile);
    }
    for (const key of this.tiles.keys()) if (this.tiles.size > KEPT && !keys.has(key)) this.tiles.delete(key);
  }

  async #fetch(tile) {
    const request = new AbortController();
    this.loading.set(tile.key, request);
    try {
      const response = await fetch(tile.key, { signal: request.signal });
      if (!response.ok) throw new Error(await response.text());
      this.tiles.set(tile.key, await this.read(response, tile));
    } catch (error) {
      if (request.signal.aborted) return;
      this.tiles.set(tile.key, null);
      this.failed(error);
    }
    if (this.loading.get(tile.key) === request) this.loading.delete(tile.key);
    this.changed();
  }

  // Coarser tiles stand in for those that are missing. Gives the tiles of the finest level that has any.
  shown() {
    const { level, minLevel } = this.view, layers = [];
    for (let own = level; own >= Math.max(level - STAND_INS, minLevel); own--) {
      const tiles = this.visible(own).map((tile) => ({ ...tile, data: this.tiles.get(tile.key) }));
      layers.unshift(tiles.filter(({ data }) => data));
      if (tiles.every(({ data }) => data)) break;
    }
    return layers.filter((tiles) => tiles.length);
  }

  draw(context, layers = this.shown()) {
    for (const { x, y, data } of layers.flat()) {
      const frame = [x.from, y.from, x.to - x.from, y.to - y.from];
      context.clearRect(...frame);
      context.drawImage(this.paint(data), ...frame);
    }
  }
}
