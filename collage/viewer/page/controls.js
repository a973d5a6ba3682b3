// The buttons, mouse, touch and keys that move the view.

import { byId } from "./dom.js";
import { clamp } from "./view.js";

// How far a wheel event zooms, in octaves for each unit of its deltaY.
const OCTAVES_PER_LINE = 0.15;
const OCTAVES_PER_PIXEL = 0.004;
const OCTAVES_PER_PINCH_PIXEL = 0.015;
const MAX_OCTAVES_PER_EVENT = 4;

export function addControls(view) {
  byId("in").onclick = () => view.zoomBy(1);
  byId("out").onclick = () => view.zoomBy(-1);
  byId("all").onclick = () => view.showAll();
  byId("actual").onclick = () => view.showActualSize();
  view.canvas.addEventListener("dblclick", (event) => view.zoomBy(1, ...view.positionOf(event)));
  view.canvas.addEventListener("wheel", (event) => onWheel(view, event), { passive: false });
  addKeys(view);
  addDragAndPinch(view);
}

function addDragAndPinch(view) {
  const { canvas } = view;
  const pointers = new Map(); // the position of each pointer that is down, by its id

  // The midpoint of the first two pointers, and their distance. A single pointer has distance 0.
  function gesture() {
    const [first, second = first] = pointers.values();
    const [x1, y1] = first;
    const [x2, y2] = second;
    return { x: (x1 + x2) / 2, y: (y1 + y2) / 2, distance: Math.hypot(x1 - x2, y1 - y2) };
  }

  canvas.addEventListener("pointerdown", (event) => {
    canvas.setPointerCapture(event.pointerId);
    pointers.set(event.pointerId, view.positionOf(event));
  });
  canvas.addEventListener("pointermove", (event) => {
    if (!pointers.has(event.pointerId)) return;
    const before = gesture();
    pointers.set(event.pointerId, view.positionOf(event));
    const after = gesture();
    view.panBy(before.x - after.x, before.y - after.y);
    if (before.distance > 0 && after.distance > 0) {
      view.zoomBy(Math.log2(after.distance / before.distance), after.x, after.y);
    }
  });
  for (const type of ["pointerup", "pointercancel"]) {
    canvas.addEventListener(type, (event) => pointers.delete(event.pointerId));
  }
}

function onWheel(view, event) {
  event.preventDefault();
  const wanted = -event.deltaY * wheelSpeed(event);
  const octaves = clamp(wanted, -MAX_OCTAVES_PER_EVENT, MAX_OCTAVES_PER_EVENT);
  view.zoomBy(octaves, ...view.positionOf(event));
}

function wheelSpeed(event) {
  if (event.deltaMode !== WheelEvent.DOM_DELTA_PIXEL) return OCTAVES_PER_LINE;
  // Browsers report a pinch on a touchpad as a wheel event with the Ctrl key.
  return event.ctrlKey ? OCTAVES_PER_PINCH_PIXEL : OCTAVES_PER_PIXEL;
}

function addKeys(view) {
  let clicked = null; // the element that has the focus because it was clicked or touched
  window.addEventListener("pointerdown", (event) => {
    clicked = event.target;
  });
  window.addEventListener("focusout", (event) => {
    if (event.target === clicked) clicked = null;
  });
  window.addEventListener("keydown", (event) => {
    const { target } = event;
    const isShortcut = event.ctrlKey || event.metaKey || event.altKey;
    const isTyping = target.matches("input[type=number]");
    // Someone who has reached a slider or a menu with the keyboard needs the arrows to set it.
    const needsArrows = target.matches("input[type=range], select") && target !== clicked;
    if (isShortcut || isTyping || (needsArrows && event.key.startsWith("Arrow"))) return;
    onKey(view, event);
  });
}

function onKey(view, event) {
  const step = view.canvas.width / 8;
  const actions = {
    ArrowLeft: () => view.panBy(-step, 0),
    ArrowRight: () => view.panBy(step, 0),
    ArrowUp: () => view.panBy(0, -step),
    ArrowDown: () => view.panBy(0, step),
    "+": () => view.zoomBy(1),
    "=": () => view.zoomBy(1),
    "-": () => view.zoomBy(-1),
    0: () => view.showAll(),
    1: () => view.showActualSize(),
    p: () => byId("pixels").click(),
  };
  const action = actions[event.key] ?? actions[event.key.toLowerCase()];
  if (action) {
    event.preventDefault();
    action();
  }
}
