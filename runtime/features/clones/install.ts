/** Says when a home has been copied to another machine and both copies run, and how to part them. */

import { BoundedMap } from "../../../src/base/bounded_map.ts";
import { Alarm } from "../../../src/base/clock.ts";
import { addressOf, describePath, type Path } from "../../../src/wire/path.ts";
import type { Pipe } from "../../../src/wire/pipe.ts";
import { parseLinkUri } from "../../../src/wire/uri.ts";
import { UdpTransport } from "../../../transports/udp.ts";
import { nameOf } from "../../endpoint/linking.ts";
import type { SystemEndpoint } from "../../endpoint/open_endpoint.ts";
import { watchForRivals } from "./rivals.ts";
import { watchForTwins } from "./twins.ts";

const REMEDY = "Stop hashmesh on one of the two, and run `hashmesh id --renew` there.";

/** The fault lasts until somebody acts, so the warning comes again. */
const REPEAT_AFTER_MS = 10 * 60_000;
const MAX_SUBJECTS = 256;

/** A packet may be lost, and both machines may be starting after one power cut. */
const ASKING_PAUSES_MS = [1000, 4000, 15_000, 60_000];

export function install(endpoint: SystemEndpoint): void {
  const { mesh, log, home } = endpoint;
  const warnedAt = new BoundedMap<string, number>(MAX_SUBJECTS);

  function warn(subject: string, message: string): void {
    const now = mesh.environment.clock.now();
    if (now < (warnedAt.get(subject) ?? -Infinity) + REPEAT_AFTER_MS) return;

    warnedAt.set(subject, now);
    log.note(`Warning: ${message} ${REMEDY}`);
  }

  watchForRivals(mesh, {
    onRivals: (link) =>
      warn(
        link.hashname,
        `Two machines have the identity of ${nameOf(link)}, and keep cutting each other off. ` +
          `One is at ${describePath(link.pipe!.path)}. Its home folder has been cloned.`,
      ),

    onTold: (link) =>
      warn(
        "rival",
        `${nameOf(link)} says that another machine has the same identity as this one, and that the two keep cutting ` +
          `each other off. That happens when a home is cloned, as with a disk image; this one is ${home.path}.`,
      ),
  });

  const ask = watchForTwins(mesh, ({ path }) =>
    warn(
      "twin",
      `Another machine, at ${describePath(path)}, runs with the same identity as this one, so peers cannot tell ` +
        `them apart. That happens when a home is cloned, as with a disk image; this one is ${home.path}.`,
    ));

  if (endpoint.role.serves) askAtFormerAddresses(endpoint, ask);
}

function askAtFormerAddresses(endpoint: SystemEndpoint, ask: (pipe: Pipe) => void): void {
  const { mesh, slot } = endpoint;
  const present = new Set(mesh.paths().map(describePath));
  const former = pathsIn(slot.record.uri).filter((path) => addressOf(path, "udp") && !present.has(describePath(path)));
  if (former.length === 0) return;

  const pauses = [...ASKING_PAUSES_MS];

  const alarm = new Alarm(mesh.environment.clock, () => {
    const pipes = former.flatMap((path) => endpoint.transport(UdpTransport).pipe(path) ?? []);

    pipes.forEach(ask);
    alarm.setAfter(pauses.shift() ?? Infinity);
  });

  alarm.setAfter(0);
  endpoint.defer(() => alarm.stop());
}

function pathsIn(uri: string | undefined): Path[] {
  try {
    return uri === undefined ? [] : parseLinkUri(uri).paths;
  } catch {
    // The record is about to be replaced, and must not keep the command from starting.
    return [];
  }
}
