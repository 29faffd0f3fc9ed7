/**
 * How one process asks the others on its home how they are: it touches a file that they all watch, and each writes
 * a report beside its slot. So there is no daemon and no port, and nothing is written until somebody asks.
 */

import { messageOf } from "../../src/base/errors.ts";
import { removeIfPresent } from "../platform/files/atomic_write.ts";
import type { Home } from "./home.ts";
import type { Report } from "./report_format.ts";
import { heldSlots } from "./slots.ts";

export const REQUEST_FILE = "status-request";

const PATIENCE_MS = 5000;
const LOOK_EVERY_MS = 10;

/** A process that is still starting has its slot but does not watch yet, so the question is repeated. */
const ASK_EVERY_MS = 500;

export function writeReport(home: Home, slot: string, report: Report): void {
  try {
    home.write(`${slot}.status`, report);
  } catch (error) {
    home.log.note(messageOf(error));
  }
}

/** Asks each process on the home until its report will do, and counts those that gave no such report in time. */
export async function gatherReports(
  home: Home,
  { willDo = () => true, patienceMs = PATIENCE_MS }: { willDo?(report: Report): boolean; patienceMs?: number } = {},
): Promise<{ reports: Report[]; silent: number }> {
  const deadline = performance.now() + patienceMs;
  const reports = new Map<string, Report>();
  let slots = heldSlots(home);
  let askedAt = -Infinity;

  for (const slot of slots) removeIfPresent(home.pathOf(`${slot}.status`));

  while (slots.some((slot) => !reports.has(slot)) && performance.now() < deadline) {
    if (performance.now() > askedAt + ASK_EVERY_MS) {
      home.write(REQUEST_FILE, Date.now());
      askedAt = performance.now();
      slots = heldSlots(home).filter((slot) => slots.includes(slot));
    }

    await new Promise((resolve) => setTimeout(resolve, LOOK_EVERY_MS));

    for (const slot of slots.filter((slot) => !reports.has(slot))) {
      const report = home.read(`${slot}.status`, (value) => value as Report);
      if (report && willDo(report)) reports.set(slot, report);
    }
  }

  const inOrder = slots.flatMap((slot) => reports.get(slot) ?? []);
  return { reports: inOrder, silent: slots.length - inOrder.length };
}
