/** The flash and RAM that the micro:bit image needs. The stack is bounded from the compiler's call graph. */

import { execFileSync } from "node:child_process";
import { readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";

/** The graph has no frames for the C library's leaves (memcpy, division). None of them pushes more than this. */
const C_LIBRARY_FRAME_BYTES = 32;

/** What the processor pushes on an interrupt, with its alignment. Interrupts of one priority do not nest. */
const EXCEPTION_FRAME_BYTES = 36;

function readGraph(folder: string) {
  const text = readdirSync(folder).filter((name) => name.endsWith(".ci"))
    .map((name) => readFileSync(join(folder, name), "utf8")).join("\n");

  const frames = new Map<string, number>();
  const callbacks: string[] = [];

  for (
    const [, name, file, bytes, kind] of text.matchAll(/title: "(.+?)" label: ".+?\\n(.+?)\\n(\d+) bytes \((.+?)\)/g)
  ) {
    if (kind !== "static") throw new Error(`${name} has a stack frame of no fixed size`);

    frames.set(name, Number(bytes));
    if (file.startsWith("boards/") && !["main", "on_reset"].includes(name)) callbacks.push(name);
  }

  const edges = [...text.matchAll(/sourcename: "(.+?)" targetname: "(.+?)"/g)];
  const calleesOf = (name: string) =>
    edges.filter((edge) => edge[1] === name).flatMap((edge) => edge[2] === "__indirect_call" ? callbacks : [edge[2]]);

  return { frames, calleesOf };
}

export function footprintOf(image: string) {
  const { frames, calleesOf } = readGraph(dirname(image));
  const known = new Map<string, { bytes: number; path: string[] }>();

  /** Recursion would overflow this function's own stack, and so fail the test. */
  function deepest(name: string): { bytes: number; path: string[] } {
    if (!frames.has(name)) return { bytes: C_LIBRARY_FRAME_BYTES, path: [name] };

    if (!known.has(name)) {
      const [below = { bytes: 0, path: [] }] = calleesOf(name).map(deepest).sort((one, two) => two.bytes - one.bytes);
      known.set(name, { bytes: frames.get(name)! + below.bytes, path: [`${name} ${frames.get(name)}`, ...below.path] });
    }

    return known.get(name)!;
  }

  const sizes = execFileSync("arm-none-eabi-size", [image], { encoding: "utf8" });
  const [text, data, bss] = sizes.split("\n")[1].trim().split(/\s+/).map(Number);
  const interrupt = EXCEPTION_FRAME_BYTES + Math.max(deepest("on_uart").bytes, deepest("on_timer").bytes);
  const { bytes, path } = deepest("on_reset");

  return { flash: text + data, variables: data + bss, stack: bytes + interrupt, deepestPath: path };
}
