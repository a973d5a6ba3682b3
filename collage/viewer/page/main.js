// The page's entry point. It asks the server what is being shown, and runs the drawing loop.
//
//   view.js       where the view is, at any depth
//   controls.js   the mouse, touch and keys that move it
//   address.js    keeping the view and the panel in the page's address
//   connection.js requests, and what happens when the server stops or restarts
//   tiles.js      fetching and drawing the tiles of one picture
//   scene.js      the panel and drawing for a .clg file, with readout.js
//   fractal.js    the same for an image's fractal, with contrast.js, profile.js and saving.js
//
// File names and metadata must enter the page only as text, never as HTML.

import { Address } from "./address.js";
import { connect, isConnected, messageOf, request, STOPPED, watchServer } from "./connection.js";
import { addControls } from "./controls.js";
import { byId, fillList } from "./dom.js";
import { FractalMode } from "./fractal.js";
import { SceneMode } from "./scene.js";
import { View } from "./view.js";

await connect();
const aboutResponse = await request("about");
const about = await aboutResponse.json();
const canvas = byId("map");
const context = canvas.getContext("2d");
let isDrawScheduled = false;

// The other modules reach the page through this.
const page = {
  redraw() {
    canvas.dataset.busy = true;
    if (!isDrawScheduled) requestAnimationFrame(draw);
    isDrawScheduled = true;
  },
};

const view = new View(canvas, about.size, about.levels, page.redraw);
// A mode shows one kind of file. It has `layers` of tiles, `levels()` to say which zoom levels to
// load, and `draw(context)`.
const Mode = about.kind === "scene" ? SceneMode : FractalMode;
const mode = new Mode(about, view, page);
const address = new Address(about.name, view);

function draw() {
  isDrawScheduled = false;
  const levels = [...new Set(mode.levels())];
  for (const layer of mode.layers) layer.load(levels);
  const isBusy = mode.layers.some((layer) => layer.isBusy);
  mode.draw(context);
  address.update();
  byId("zoom").textContent = formatZoom(view.zoom);
  byId("status").textContent = status(isBusy);
  canvas.dataset.busy = isBusy; // The tests wait for this to be false.
}

function status(isBusy) {
  if (!isConnected()) return STOPPED;
  const error = mode.layers.find((layer) => layer.error)?.error;
  if (error) return messageOf(error);
  return isBusy ? "Working…" : "";
}

function onConnectionChange() {
  if (isConnected()) mode.layers.forEach((layer) => layer.forgetErrors());
  page.redraw();
}

/** Formats the magnification 2^zoom, which may be too large for a Number. */
function formatZoom(zoom) {
  const log10 = zoom * Math.log10(2);
  if (log10 > 6) {
    const mantissa = 10 ** (log10 % 1);
    return `${mantissa.toFixed(1)}e${Math.floor(log10)}×`;
  }
  const rounded = Number((2 ** zoom).toPrecision(3));
  return `${rounded}×`;
}

function showFacts() {
  document.title = `${about.name} – Neural Collages`;
  byId("name").textContent = about.name;
  fillList(byId("facts"), about.facts);
}

function resizeCanvas() {
  canvas.width = Math.max(Math.round(canvas.clientWidth * devicePixelRatio), 1);
  canvas.height = Math.max(Math.round(canvas.clientHeight * devicePixelRatio), 1);
  page.redraw();
}

showFacts();
addControls(view);
resizeCanvas();
view.showAll();
address.restore();
watchServer(onConnectionChange);
new ResizeObserver(resizeCanvas).observe(canvas);
canvas.focus();
