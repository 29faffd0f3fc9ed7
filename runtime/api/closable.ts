import type { Closable } from "./types.ts";

/** Calls `stop` once: when the result is closed or disposed, or when the signal of the mesh aborts. */
export function closable(meshSignal: AbortSignal, stop: () => void): Closable {
  let isOpen = true;

  function close(): void {
    if (!isOpen) return;

    isOpen = false;
    meshSignal.removeEventListener("abort", close);
    stop();
  }

  meshSignal.addEventListener("abort", close);

  // The mesh may have been closed while the thing was being opened.
  if (meshSignal.aborted) close();
  meshSignal.throwIfAborted();

  return { close, [Symbol.dispose]: close };
}
