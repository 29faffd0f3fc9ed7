// Links to the peer of a pasted invite, and shows its response. Whatever the peer says goes in as text.

import { openMesh } from "../../dist/browser.js";

/** A peer's response may have no end. */
const MAX_SHOWN_CHARACTERS = 1_000_000;

const [form, button, invite, path, status, output] = ["form", "button", "#invite", "#path", "#status", "#response"]
  .map((selector) => document.querySelector(selector));

// With the keys kept, the same invite still works after a reload.
const mesh = await openMesh({ storage: localStorage, timeoutMs: 15_000 });
let latest;

status.textContent = `This browser is ${mesh.hashname}.`;
button.disabled = false;

form.addEventListener("submit", (event) => {
  event.preventDefault();

  latest?.abort();
  const { signal } = latest = new AbortController();

  fetchAndShow(signal).catch((error) => {
    if (!signal.aborted) status.textContent = error.message;
  });
});

async function fetchAndShow(signal) {
  status.textContent = "Linking…";
  output.textContent = "";

  const link = await mesh.link(invite.value, { signal });
  const response = await link.fetch(path.value, { signal });
  status.textContent = `${response.status} ${response.statusText} from ${link.hashname}, by ${link.path}`;

  let shown = 0;

  for await (const text of response.body?.pipeThrough(new TextDecoderStream()) ?? []) {
    output.append(document.createTextNode(text));
    shown += text.length;
    if (shown > MAX_SHOWN_CHARACTERS) break;
  }
}
