// Requests to the server, which may stop, come back, or be replaced by another one on its port.
//
// Each run of the server has a name, and refuses requests that carry another. When the name
// changes, the page reloads, since nothing that it has fetched may be true any more.

export const STOPPED = "The server cannot be reached. This page will resume when it is back.";

const CHECK_MILLISECONDS = 1000;
const RESTARTED_STATUS = 409;

let run;
let connected = true;

/** Learns the name of the server's run. Call this before any request. */
export async function connect() {
  run = await fetchRun();
}

export function isConnected() {
  return connected;
}

/** Fetches a URL. If the server refuses, this throws an Error with its reason. */
export async function request(url, signal) {
  let response;
  try {
    response = await fetch(url, { signal, headers: { "Collage-Run": run } });
  } catch (error) {
    if (!signal?.aborted) connected = false;
    throw error;
  }
  if (response.status === RESTARTED_STATUS) location.reload();
  if (!response.ok) throw new Error(await response.text());
  return response;
}

/** What to tell the user about a failed request. */
export function messageOf(error) {
  // `fetch` throws a TypeError when the connection fails.
  return error instanceof TypeError ? "The connection to the server was lost." : error.message;
}

/** Keeps checking the server, and calls `onChange` when it has gone or come back. */
export async function watchServer(onChange) {
  for (;;) {
    await new Promise((resolve) => setTimeout(resolve, CHECK_MILLISECONDS));
    const current = await fetchRun().catch(() => null);
    const isReachable = current !== null;
    if (isReachable && current !== run) return location.reload();
    if (isReachable !== connected) {
      connected = isReachable;
      onChange();
    }
  }
}

async function fetchRun() {
  const response = await fetch("run");
  return response.ok ? response.text() : null;
}
