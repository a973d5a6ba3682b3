// Where the view is, and the mouse, touch and keys that move it.
//
// At level n the picture has 2^n times its own size. The middle of the view is a pixel of the current level, kept as a
// BigInt and a fraction, so that no depth loses precision.

export class View {
  constructor(canvas, size, [minLevel, maxLevel], changed) {
    Object.assign(this, { canvas, size, minLevel, maxLevel, changed });
    this.#listen();
  }

  // Device pixels for each pixel of the level. Between 0.7 and 1.4, but at the ends of the levels.
  get magnification() { return 2 ** (this.zoom - this.level); }

  // As the server rounds it.
  sizeAt(level) {
    return this.size.map((side) => BigInt(level < 0 ? Math.max(Math.floor(side * 2 ** level + 0.5), 1) : side) << BigInt(Math.max(level, 0)));
  }

  // The canvas coordinate of a pixel's edge at any level near the current one.
  toCanvas(axis, edge, level) {
    const extent = [this.canvas.width, this.canvas.height][axis], [whole, fraction] = this.centre[axis];
    let offset;
    if (level < 0) offset = Number(edge) * this.size[axis] / Number(this.sizeAt(level)[axis]) * 2 ** this.level - Number(whole);
    else if (level <= this.level) offset = Number((edge << BigInt(this.level - level)) - whole);
    else offset = Number(edge - (whole << BigInt(level - this.level))) / 2 ** (level - this.level);
    return extent / 2 + (offset - fraction) * this.magnification;
  }

  // The pixel under a canvas coordinate, at the current level or a coarser one.
  toPixel(axis, place, level) {
    const extent = [this.canvas.width, this.canvas.height][axis], [whole, fraction] = this.centre[axis];
    const offset = fraction + (place - extent / 2) / this.magnification;
    if (level >= 0 && level <= this.level) return (whole + BigInt(Math.floor(offset))) >> BigInt(this.level - level);
    return BigInt(Math.floor((Number(whole) + offset) / 2 ** this.level * Number(this.sizeAt(level)[axis]) / this.size[axis]));
  }

  get #fitting() { return Math.log2(Math.min(this.canvas.width / this.size[0], this.canvas.height / this.size[1])); }

  showAll() {
    this.level = this.zoom = 0;
    this.centre = this.size.map((side) => [BigInt(side >> 1), (side % 2) / 2]);
    this.zoomBy(this.#fitting);
  }

  panBy(...moves) {
    this.centre = this.centre.map(([whole, fraction], axis) => {
      const moved = fraction + moves[axis] / this.magnification, end = this.sizeAt(this.level)[axis];
      const pixel = whole + BigInt(Math.floor(moved));
      return pixel < 0n ? [0n, 0] : pixel >= end ? [end, 0] : [pixel, moved - Math.floor(moved)];
    });
    this.changed();
  }

  // By so many octaves, around a point of the canvas.
  zoomBy(octaves, x = this.canvas.width / 2, y = this.canvas.height / 2) {
    const zoom = Math.min(Math.max(this.zoom + octaves, Math.min(this.#fitting - 1, 0)), this.maxLevel);
    const level = Math.min(Math.max(Math.round(zoom), this.minLevel), this.maxLevel), shift = level - this.level;
    const growth = 2 ** (zoom - this.zoom) - 1;
    this.centre = this.centre.map(([whole, fraction]) => {
      const moved = shift < 0 ? whole >> BigInt(-shift) : whole << BigInt(shift);
      return [moved, (fraction + (shift < 0 ? Number(whole - (moved << BigInt(-shift))) : 0)) * 2 ** shift];
    });
    Object.assign(this, { zoom, level });
    this.panBy((x - this.canvas.width / 2) * growth, (y - this.canvas.height / 2) * growth);
  }

  placeOf(event) {
    const frame = this.canvas.getBoundingClientRect(), ratio = this.canvas.width / frame.width;
    return [(event.clientX - frame.left) * ratio, (event.clientY - frame.top) * ratio];
  }

  #listen() {
    const { canvas } = this, held = new Map();
    const gesture = () => {
      const [first, second = first] = held.values();
      return [(first[0] + second[0]) / 2, (first[1] + second[1]) / 2, Math.hypot(first[0] - second[0], first[1] - second[1])];
    };
    canvas.addEventListener("pointerdown", (event) => {
      canvas.setPointerCapture(event.pointerId);
      held.set(event.pointerId, this.placeOf(event));
    });
    canvas.addEventListener("pointermove", (event) => {
      if (!held.has(event.pointerId)) return;
      const before = gesture();
      held.set(event.pointerId, this.placeOf(event));
      const [x, y, spread] = gesture();
      this.panBy(before[0] - x, before[1] - y);
      if (spread && before[2]) this.zoomBy(Math.log2(spread / before[2]), x, y);
    });
    for (const end of ["pointerup", "pointercancel"]) canvas.addEventListener(end, (event) => held.delete(event.pointerId));
    canvas.addEventListener("dblclick", (event) => this.zoomBy(1, ...this.placeOf(event)));
    canvas.addEventListener("wheel", (event) => {
      event.preventDefault();
      const octaves = -event.deltaY * (event.deltaMode ? 0.15 : event.ctrlKey ? 0.015 : 0.004);
      this.zoomBy(Math.min(Math.max(octaves, -4), 4), ...this.placeOf(event));
    }, { passive: false });
    addEventListener("keydown", (event) => {
      const stride = canvas.width / 8;
      const act = {
        ArrowLeft: () => this.panBy(-stride, 0), ArrowRight: () => this.panBy(stride, 0),
        ArrowUp: () => this.panBy(0, -stride), ArrowDown: () => this.panBy(0, stride),
        "+": () => this.zoomBy(1), "=": () => this.zoomBy(1), "-": () => this.zoomBy(-1), 0: () => this.showAll(),
      }[event.key];
      if (!act || event.ctrlKey || event.metaKey || event.altKey || event.target.matches("input, select")) return;
      event.preventDefault();
      act();
    });
  }
}
