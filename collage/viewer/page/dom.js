// Shorthands for the DOM.

export function byId(id) {
  return document.getElementById(id);
}

export function createElement(tag, properties) {
  return Object.assign(document.createElement(tag), properties);
}
