// Which part of the picture the canvas shows.
//
// At level n, the picture has 2^n times its own size. Deep levels have more pixels than a Number
// can count exactly, so pixel positions are BigInts. Canvas coordinates are ordinary Numbers.

// The two axes, as indexes into [x, y] and [width, height] pairs.
export const X = 0;
export const Y = 1;

const MIN_ZOOM = -30; // far below what any picture needs to fit
// When a position moves to a coarser level, at most this many of its low bits go into the fraction.
// Any lower ones are too fine for a Number.
const MAX_SHIFT = 64;

/** Works for Numbers and for BigInts, which Math.min and Math.max refuse. */
export function clamp(value, low, high) {
  if (value < low) return low;
  return value > high ? high : value;
}

export class View {
  /** The base-2 logarithm of the magnification. */
  zoom = 0;
  /** The level whose tiles are shown: the nearest one to `zoom`. */
  level = 0;
  /** For each axis, the canvas's centre at this level: a BigInt `pixel` plus a `fraction`. */
  #centre;
  #onChange;

  /**
   * @param {HTMLCanvasElement} canvas
   * @param {number[]} size The picture's [width, height] at level 0.
   * @param {number[]} levels The lowest and the highest level that the server has.
   * @param {() => void} onChange Called whenever the view moves.
   */
  constructor(canvas, size, [minLevel, maxLevel], onChange) {
    this.canvas = canvas;
    this.size = size;
    this.minLevel = minLevel;
    this.maxLevel = maxLevel;
    this.#onChange = onChange;
  }

  get canvasSize() {
    return [this.canvas.width, this.canvas.height];
  }

  /** The picture's [width, height] at a level, as BigInts, rounded as the server rounds them. */
  sizeAt(level) {
    return this.size.map((side) => {
      if (level >= 0) return BigInt(side) << BigInt(level);
      return BigInt(Math.max(Math.floor(side * 2 ** level + 0.5), 1));
    });
  }

  /** The canvas coordinate of a pixel edge (a BigInt) of any level near the current one. */
  toCanvas(axis, edge, level) {
    const { pixel, fraction } = this.#centre[axis];
    // The edge's distance from the centre pixel, in pixels of the current level.
    let offset;
    if (level < 0) {
      // The sizes of these levels are rounded, so their scale is not exactly a power of 2.
      const atLevelZero = (Number(edge) * this.size[axis]) / Number(this.sizeAt(level)[axis]);
      offset = atLevelZero * 2 ** this.level - Number(pixel);
    } else if (level <= this.level) {
      offset = Number((edge << BigInt(this.level - level)) - pixel);
    } else {
      const shift = level - this.level;
      offset = Number(edge - (pixel << BigInt(shift))) / 2 ** shift;
    }
    return this.canvasSize[axis] / 2 + (offset - fraction) * this.#pixelSize;
  }

  /** The pixel (a BigInt) under a canvas coordinate, at level 0 or any up to the current one. */
  toPixel(axis, coordinate, level) {
    const { pixel, fraction } = this.#centre[axis];
    const offset = fraction + (coordinate - this.canvasSize[axis] / 2) / this.#pixelSize;
    if (level >= 0 && level <= this.level) {
      return (pixel + BigInt(Math.floor(offset))) >> BigInt(this.level - level);
    }
    const atLevelZero = (Number(pixel) + offset) / 2 ** this.level;
    return BigInt(Math.floor((atLevelZero * Number(this.sizeAt(level)[axis])) / this.size[axis]));
  }

  /** The canvas coordinates [x, y] of a mouse or pointer event. */
  positionOf(event) {
    const frame = this.canvas.getBoundingClientRect();
    const ratio = this.canvas.width / frame.width;
    return [(event.clientX - frame.left) * ratio, (event.clientY - frame.top) * ratio];
  }

  showAll() {
    this.zoom = 0;
    this.level = 0;
    this.#centre = this.size.map((side) => ({
      pixel: BigInt(Math.floor(side / 2)),
      fraction: (side % 2) / 2,
    }));
    this.zoomBy(this.#zoomToFit);
  }

  /** Shows one pixel of the picture on each pixel of the screen. */
  showActualSize() {
    this.zoomBy(-this.zoom);
  }

  /** The zoom, and the centre's position in pixels of the level, as text that `goTo` takes. */
  get place() {
    const [x, y] = this.#centre.map(({ pixel, fraction }) => {
      const thousandths = Math.min(Math.round(fraction * 1000), 999);
      return `${pixel}.${String(thousandths).padStart(3, "0")}`;
    });
    return { zoom: String(this.zoom), x, y };
  }

  /** Goes to a `place`. Text that is not one is ignored. */
  goTo({ zoom, x, y }) {
    const positions = [x, y].map((text) => /^(\d+)(\.\d+)?$/.exec(text));
    if (positions.includes(null) || !Number.isFinite(Number(zoom))) return;
    this.zoom = clamp(Number(zoom), MIN_ZOOM, this.maxLevel);
    this.level = this.#levelFor(this.zoom);
    this.#centre = positions.map(([, pixel, fraction = 0]) => ({
      pixel: BigInt(pixel),
      fraction: Number(fraction),
    }));
    this.zoomBy(0); // This brings the view within its limits.
  }

  /** Moves by a distance in canvas pixels. The centre stays within the picture. */
  panBy(right, down) {
    const distance = [right, down];
    const size = this.sizeAt(this.level);
    this.#centre = this.#centre.map(({ pixel, fraction }, axis) => {
      const offset = fraction + distance[axis] / this.#pixelSize;
      const wholePixels = Math.floor(offset);
      const moved = pixel + BigInt(wholePixels);
      if (moved < 0n) return { pixel: 0n, fraction: 0 };
      if (moved >= size[axis]) return { pixel: size[axis], fraction: 0 };
      return { pixel: moved, fraction: offset - wholePixels };
    });
    this.#onChange();
  }

  /** Magnifies by 2^octaves. The point of the picture at the canvas position (x, y) stays put. */
  zoomBy(octaves, x = this.canvas.width / 2, y = this.canvas.height / 2) {
    const minZoom = Math.min(this.#zoomToFit - 1, 0);
    const zoom = clamp(this.zoom + octaves, minZoom, this.maxLevel);
    const level = this.#levelFor(zoom);
    // Zooming about the centre moves (x, y) outwards by this fraction, which the pan then undoes.
    const growth = 2 ** (zoom - this.zoom) - 1;
    this.#centre = this.#centre.map((position) => changeLevel(position, level - this.level));
    this.zoom = zoom;
    this.level = level;
    this.panBy((x - this.canvas.width / 2) * growth, (y - this.canvas.height / 2) * growth);
  }

  #levelFor(zoom) {
    return clamp(Math.round(zoom), this.minLevel, this.maxLevel);
  }

  /** Canvas pixels for each pixel of the level: 0.7 to 1.4, except below the lowest level. */
  get #pixelSize() {
    return 2 ** (this.zoom - this.level);
  }

  get #zoomToFit() {
    const [width, height] = this.size;
    return Math.log2(Math.min(this.canvas.width / width, this.canvas.height / height));
  }
}

/**
 * The same position, in the pixels of a level that is `shift` levels finer (coarser if negative).
 * The fraction may then exceed 1, until `panBy` carries its whole part into the pixel.
 */
function changeLevel({ pixel, fraction }, shift) {
  if (shift >= 0) {
    return { pixel: pixel << BigInt(shift), fraction: fraction * 2 ** shift };
  }
  if (shift < -MAX_SHIFT) {
    return changeLevel({ pixel: pixel >> BigInt(-shift - MAX_SHIFT), fraction: 0 }, -MAX_SHIFT);
  }
  const coarsePixel = pixel >> BigInt(-shift);
  const remainder = Number(pixel - (coarsePixel << BigInt(-shift)));
  return { pixel: coarsePixel, fraction: (fraction + remainder) * 2 ** shift };
}
