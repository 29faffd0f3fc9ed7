/** Whose connection gives way when a transport has no more places. */

import { Priority } from "../src/access/grant.ts";
import type { CoreLink } from "../src/link/link.ts";

/** Open channels outlast their grant, so they count. Anybody can open one at an open door, so they count for little. */
export function priorityOfLink(link: CoreLink): Priority {
  if (link.isKept) return Priority.named;

  const { priority } = link.access;
  return priority === Priority.lowest && link.allowance.isServed ? Priority.anonymous : priority;
}
