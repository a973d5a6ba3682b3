// Shorthands for the DOM.

export function byId(id) {
  return document.getElementById(id);
}

export function createElement(tag, properties) {
  return Object.assign(document.createElement(tag), properties);
}

/** Replaces the content of a <dl> by pairs of a name and a value, as text. */
export function fillList(list, pairs) {
  list.replaceChildren(
    ...pairs.flatMap(([name, value]) => [
      createElement("dt", { textContent: name }),
      createElement("dd", { textContent: value }),
    ]),
  );
}
