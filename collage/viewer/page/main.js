// The page: its panel, and what it draws. Names and metadata only ever enter it as text.

import { View } from "./map.js";
import { Layer } from "./tiles.js";

const $ = (id) => document.getElementById(id);
const make = (tag, properties) => Object.assign(document.createElement(tag), properties);
const about = await (await fetch("about")).json();
const canvas = $("map"), context = canvas.getContext("2d");
let scheduled = false, problem = "";

function changed() {
  canvas.dataset.busy = true;
  if (!scheduled) requestAnimationFrame(draw);
  scheduled = true;
}

function failed(error) {
  problem = error instanceof TypeError ? "The server has stopped." : error.message;
  changed();
}

const view = new View(canvas, about.size, about.levels, changed);
const mode = about.kind === "scene" ? scene() : fractal();

function draw() {
  scheduled = false;
  const coarse = Math.max(view.level - 2, view.minLevel);
  for (const layer of mode.layers) layer.load([...new Set([...mode.first(coarse), view.level])]);
  const busy = mode.layers.some((layer) => layer.busy);
  mode.draw();
  const decades = view.zoom * Math.log10(2), times = 2 ** view.zoom;
  $("zoom").textContent = decades > 6 ? `${(10 ** (decades % 1)).toFixed(1)}e${Math.floor(decades)}×` : `${Number(times.toPrecision(3))}×`;
  $("status").textContent = problem || (busy ? "Working…" : "");
  canvas.dataset.busy = busy;
}

function scene() {
  const rows = about.bands.length ? [0, 1, 2].map(bandRow) : [];
  const used = () => rows.slice(0, $("grey").checked ? 1 : 3);
  let choice = "", timer;
  const layer = (more) => new Layer(view, {
    address: (query) => `tile?${query}${choice}${more}`, read: async (response) => createImageBitmap(await response.blob()), changed, failed,
  });
  const layers = [layer(""), ...(about.original ? [layer("&original=1")] : [])];

  function bandRow(place) {
    const name = ["First", "Green", "Blue"][place], row = make("div"), band = make("select", { ariaLabel: `${name} band` });
    const ends = ["black", "white"].map((end) => make("input", { type: "number", step: "any", ariaLabel: `${name} band's ${end}` }));
    band.append(...about.bands.map(({ name }, number) => new Option(`Band ${number + 1} ${name}`, number)));
    band.value = about.shown[place] ?? Math.min(place, about.bands.length - 1);
    band.oninput = () => ends.forEach((end, side) => { end.value = about.bands[band.value].stretch[side]; });
    band.oninput();
    row.append(band, ...ends);
    return row;
  }

  function choose() {
    rows.forEach((row) => { row.hidden = !used().includes(row); });
    const values = (selector) => used().flatMap((row) => [...row.querySelectorAll(selector)].map((field) => encodeURIComponent(Number(field.value))));
    choice = `&bands=${values("select")}&stretch=${values("input")}`;
    changed();
  }

  async function point(event) {
    const pixel = view.placeOf(event).map((place, axis) => Number(view.toPixel(axis, place, 0))), [x, y] = pixel;
    clearTimeout(timer);
    $("pointer").textContent = "";
    if (pixel.some((place, axis) => place < 0 || place >= about.size[axis])) return;
    const [a, b, c, d, e, f] = about.transform ?? [], digits = Math.max(Math.ceil(-Math.log10(Math.hypot(a, d))) + 1, 0);
    const ground = [a * (x + 0.5) + b * (y + 0.5) + c, d * (x + 0.5) + e * (y + 0.5) + f];
    const text = `x ${x}, y ${y}` + (about.transform ? ` · ${ground.map((value) => value.toFixed(Math.min(digits, 20))).join(", ")}` : "");
    $("pointer").textContent = text;
    // The values need a whole section decoded, so they wait until the pointer rests.
    timer = setTimeout(async () => {
      const response = await fetch(`values?x=${x}&y=${y}`).catch(() => null);
      const values = response?.ok ? (await response.json()).values : ["damaged"];
      const shown = values.slice(0, 16).join(" ") + (values.length > 16 ? " …" : "");
      if (response && $("pointer").textContent === text) $("pointer").textContent = `${text} · ${shown}`;
    }, 250);
  }

  $("bands").append(...rows);
  $("grey").checked = about.shown.length === 1;
  rows.forEach((row) => { row.hidden = !used().includes(row); });
  Object.assign($("raster"), { hidden: !rows.length, onchange: choose });
  $("compare").hidden = !about.original;
  $("sides").textContent = `Left: ${about.original}. Right: decoded.`;
  $("wipe").oninput = changed;
  canvas.addEventListener("pointermove", point);
  return {
    layers,
    // An eighth is far quicker to decode than anything finer, but is only a blur at a high zoom.
    first: (coarse) => (view.level > 2 ? [] : [view.minLevel, Math.max(Math.min(coarse, -3), view.minLevel)]),
    draw() {
      context.clearRect(0, 0, canvas.width, canvas.height);
      layers[0].draw(context);
      if (!about.original) return;
      const edge = Math.round($("wipe").value * canvas.width), left = new Path2D();
      left.rect(0, 0, edge, canvas.height);
      context.save();
      context.clip(left);
      context.clearRect(0, 0, edge, canvas.height);
      layers[1].draw(context);
      context.restore();
      context.fillStyle = "white";
      context.fillRect(edge - 1, 0, 2, canvas.height);
    },
  };
}

function fractal() {
  const names = Object.keys(about.settings), plain = [[0, 1], [0, 1], [0, 1]];
  const settings = () => names.map((name) => `${name}=${$(name).value}`).join("&");
  const stretched = () => $("restore").checked && view.level > 3;
  let ranges = plain;

  // Tiles come as real numbers. Each level of copies is fainter than the one above, so a deep view is spread over
  // the range that it really has.
  function rangesOf(tiles) {
    return [0, 1, 2].map((channel) => {
      const samples = [];
      for (const { x, y, data } of tiles) {
        for (let pixel = 0; pixel < x.pixels * y.pixels; pixel += 37) {
          const across = x.from + (pixel % x.pixels) / x.pixels * (x.to - x.from), down = y.from + pixel / x.pixels / y.pixels * (y.to - y.from);
          if (across >= 0 && across < canvas.width && down >= 0 && down < canvas.height) samples.push(data.values[3 * pixel + channel]);
        }
      }
      const sorted = Float64Array.from(samples).sort();
      return samples.length ? [0.005, 0.995].map((share) => sorted[Math.floor(share * sorted.length)]) : [0, 1];
    });
  }

  function paint(data) {
    if (data.ranges === ranges) return data.canvas;
    const image = new ImageData(data.canvas.width, data.canvas.height);
    image.data.fill(255);
    ranges.forEach(([low, high], channel) => {
      const middle = (low + high) / 2, gain = 255 / Math.max(high - low, 1e-13);
      for (let pixel = 0; 3 * pixel < data.values.length; pixel++) image.data[4 * pixel + channel] = (data.values[3 * pixel + channel] - middle) * gain + 127.5;
    });
    data.canvas.getContext("2d").putImageData(image, 0, 0);
    data.ranges = ranges;
    return data.canvas;
  }

  const read = async (response, { x, y }) => ({
    values: new Float64Array(await response.arrayBuffer()), canvas: make("canvas", { width: x.pixels, height: y.pixels }),
  });
  const layer = new Layer(view, { address: (query) => `tile?${query}&${settings()}&stretch=${Number(stretched())}`, read, paint, changed, failed });

  // The part of the fractal that is on the screen, in the pixels of a whole scale.
  function viewport() {
    const level = Math.max(view.level, 0), size = view.sizeAt(level);
    const [[left, width], [top, height]] = [canvas.width, canvas.height].map((extent, axis) => {
      const [from, to] = [0, extent].map((place) => view.toPixel(axis, place, level)).map((edge) => (edge < 0n ? 0n : edge > size[axis] ? size[axis] : edge));
      return [from, Math.max(Number(to - from), 1)];
    });
    return { level, left, top, width, height };
  }

  function saving(button, name, address) {
    $(button).onclick = async () => {
      $(button).disabled = true;
      try {
        const response = await fetch(address());
        if (!response.ok) throw new Error(await response.text());
        const link = make("a", { href: URL.createObjectURL(await response.blob()), download: name });
        link.click();
        setTimeout(() => URL.revokeObjectURL(link.href), 60000);
      } catch (error) { failed(error); }
      $(button).disabled = false;
    };
  }

  for (const name of names) {
    $(name).value = about.settings[name];
    $(name).oninput = () => { $(name).previousElementSibling.value = $(name).value; problem = ""; changed(); };
    $(name).oninput();
  }
  $("restore").onchange = changed;
  $("fractal").hidden = false;
  saving("save-view", "view.png", () => `view?${new URLSearchParams(viewport())}&stretch=${Number(stretched())}&${settings()}`);
  saving("save-loop", "loop.webp", () => `loop?${settings()}`);
  return {
    layers: [layer],
    first: (coarse) => [coarse],
    draw() {
      const { level, left, top, width, height } = viewport();
      // Stretched levels have ranges of their own, and do not mix.
      const layers = layer.shown().slice(0, stretched() ? 1 : undefined);
      const options = names.map((name) => `--${name} ${$(name).value}`).join(" ");
      const place = `--scale ${1n << BigInt(level)} --viewport ${width}x${height}+${left}+${top}`;
      $("command").textContent = `${about.command} ${options} ${place}${stretched() ? " --stretch" : ""} -o view.png`;
      if (!layers.length) return;  // the last picture stays until a new one comes
      const next = stretched() ? rangesOf(layers[0]) : plain;
      const moved = next.some(([low, high], channel) => Math.abs(low - ranges[channel][0]) + Math.abs(high - ranges[channel][1]) > 0.03 * (high - low));
      if (moved || next === plain) ranges = next;
      context.clearRect(0, 0, canvas.width, canvas.height);
      layer.draw(context, layers);
    },
  };
}

document.title = `${about.name} – Neural Collages`;
$("name").textContent = about.name;
$("facts").append(...about.facts.flatMap(([key, text]) => [make("dt", { textContent: key }), make("dd", { textContent: text })]));
$("in").onclick = () => view.zoomBy(1);
$("out").onclick = () => view.zoomBy(-1);
$("all").onclick = () => view.showAll();

function resize() {
  canvas.width = Math.max(Math.round(canvas.clientWidth * devicePixelRatio), 1);
  canvas.height = Math.max(Math.round(canvas.clientHeight * devicePixelRatio), 1);
  changed();
}

resize();
view.showAll();
new ResizeObserver(resize).observe(canvas);
canvas.focus();
