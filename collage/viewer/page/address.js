// Keeps the view and the panel's settings in the page's address, after the "#".

// Browsers limit how often a page may change its address.
const PAUSE_MILLISECONDS = 350;

export class Address {
  #fileName;
  #view;
  #written = null;
  #isPaused = false;

  /** Create this after the mode has added its controls to the side panel. */
  constructor(fileName, view) {
    this.#fileName = fileName;
    this.#view = view;
    window.addEventListener("hashchange", () => this.restore());
  }

  /** Applies the address, unless it was made for another file. */
  restore() {
    const state = Object.fromEntries(new URLSearchParams(location.hash.slice(1)));
    this.#written = null;
    if (state.file === this.#fileName) {
      for (const control of controls()) {
        if (control.id in state) setValue(control, state[control.id]);
      }
      this.#view.goTo(state);
    }
  }

  /** Writes the present state to the address, now or after a short pause. */
  update() {
    if (this.#isPaused) return;
    const state = new URLSearchParams({ file: this.#fileName, ...this.#view.place });
    for (const control of controls()) state.set(control.id, valueOf(control));
    const hash = `#${state}`;
    if (hash === this.#written) return;

    history.replaceState(null, "", hash);
    this.#written = hash;
    this.#isPaused = true;
    setTimeout(() => {
      this.#isPaused = false;
      this.update();
    }, PAUSE_MILLISECONDS);
  }
}

/** The controls of the sections that are in use, in the panel's order. */
function controls() {
  return document.querySelectorAll("section:not([hidden]) :is(input, select)");
}

function valueOf(control) {
  return control.type === "checkbox" ? Number(control.checked) : control.value;
}

/** Sets a control as the user would. A value that it cannot take is ignored. */
function setValue(control, text) {
  const before = valueOf(control);
  if (control.type === "checkbox") {
    control.checked = text === "1";
  } else {
    control.value = text;
    if (control.value === "") control.value = before;
  }
  if (valueOf(control) === before) return;
  for (const type of ["input", "change"]) control.dispatchEvent(new Event(type, { bubbles: true }));
}
