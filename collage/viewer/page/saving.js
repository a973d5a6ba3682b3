// Downloading a file that the server takes a while to make.
//
// The server sends lines with the percentage that is done, then an empty line, and then the file.

import { messageOf, request } from "./connection.js";
import { byId, createElement } from "./dom.js";

const NEWLINE = 10;
const DOWNLOAD_LIFETIME_MILLISECONDS = 60_000;

/** Saves a URL's file under this name, with a progress bar and a button that cancels. */
export async function save(url, fileName) {
  const controller = new AbortController();
  byId("cancel").onclick = () => controller.abort();
  byId("save-error").textContent = "";
  byId("progress").removeAttribute("value");
  showSaving(true);
  try {
    const file = await receive(await request(url, controller.signal));
    const href = URL.createObjectURL(file);
    createElement("a", { href, download: fileName }).click();
    setTimeout(() => URL.revokeObjectURL(href), DOWNLOAD_LIFETIME_MILLISECONDS);
  } catch (error) {
    if (!controller.signal.aborted) {
      byId("save-error").textContent = `${fileName} was not saved. ${messageOf(error)}`;
    }
  }
  showSaving(false);
}

function showSaving(isSaving) {
  byId("saving").hidden = !isSaving;
  byId("save-view").disabled = isSaving;
  byId("save-loop").disabled = isSaving;
}

/** Shows the progress in a response, and returns the file that follows it. */
async function receive(response) {
  const reader = response.body.getReader();
  const fileParts = [];
  let hasFileBegun = false;
  let line = "";
  for (;;) {
    const { done, value: bytes } = await reader.read();
    if (done) return new Blob(fileParts);

    let position = 0;
    while (!hasFileBegun && position < bytes.length) {
      const byte = bytes[position++];
      if (byte !== NEWLINE) {
        line += String.fromCharCode(byte);
      } else if (line === "") {
        hasFileBegun = true;
      } else {
        byId("progress").value = Number(line);
        line = "";
      }
    }
    fileParts.push(bytes.subarray(position));
  }
}
