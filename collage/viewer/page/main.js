// The page's entry point. It asks the server what is being shown, and runs the drawing loop.
//
//   view.js       where the view is, at any depth
//   controls.js   the mouse, touch and keys that move it
//   tiles.js      fetching and drawing the tiles of one picture
//   scene.js      the panel and drawing for a .clg file
//   fractal.js    the panel and drawing for an image's fractal, with contrast.js
//
// File names and metadata must enter the page only as text, never as HTML.

import { addControls } from "./controls.js";
import { byId, createElement } from "./dom.js";
import { FractalMode } from "./fractal.js";
import { SceneMode } from "./scene.js";
import { View } from "./view.js";

const about = await (await fetch("about")).json();
const canvas = byId("map");
const context = canvas.getContext("2d");
let isDrawScheduled = false;
let errorMessage = "";

// The callbacks through which the other modules reach the page.
const page = {
  redraw() {
    canvas.dataset.busy = true;
    if (!isDrawScheduled) requestAnimationFrame(draw);
    isDrawScheduled = true;
  },

  showError(error) {
    // `fetch` throws a TypeError when it cannot connect.
    errorMessage = error instanceof TypeError ? "The server has stopped." : error.message;
    page.redraw();
  },

  clearError() {
    errorMessage = "";
  },
};

const view = new View(canvas, about.size, about.levels, page.redraw);
// A mode has `layers`, `previewLevels()` and `draw(context)`.
const Mode = about.kind === "scene" ? SceneMode : FractalMode;
const mode = new Mode(about, view, page);

function draw() {
  isDrawScheduled = false;
  const levels = [...new Set([...mode.previewLevels(), view.level])];
  for (const layer of mode.layers) layer.load(levels);
  const isBusy = mode.layers.some((layer) => layer.isBusy);
  mode.draw(context);
  byId("zoom").textContent = formatZoom(view.zoom);
  byId("status").textContent = errorMessage || (isBusy ? "Working…" : "");
  canvas.dataset.busy = isBusy;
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
  for (const [name, value] of about.facts) {
    byId("facts").append(
      createElement("dt", { textContent: name }),
      createElement("dd", { textContent: value }),
    );
  }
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
new ResizeObserver(resizeCanvas).observe(canvas);
canvas.focus();
