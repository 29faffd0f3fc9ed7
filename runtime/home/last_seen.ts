/** When each stored peer was last linked. This changes often and admits nobody, so it is kept apart from the grants. */

import { isKnown } from "../../src/access/manage.ts";
import type { TrustState } from "../../src/access/trust.ts";
import { messageOf } from "../../src/base/errors.ts";
import type { CoreLink } from "../../src/link/link.ts";
import type { CoreMesh } from "../../src/mesh/mesh.ts";
import { isJson } from "../../src/wire/lob.ts";
import type { Home } from "./home.ts";

const SEEN_FILE = "seen.json";

/** News is stored this soon, but not more often than the pause allows. Links that stay up are noted rarely. */
const SOON_MS = 1000;
const PAUSE_MS = 60_000;
const STILL_LINKED_MS = 3_600_000;

/** Gives milliseconds since 1970, by hashname. The file is of little value, so a damaged one counts as empty. */
export function readLastSeen(home: Home): Map<string, number> {
  try {
    const entries = home.read(SEEN_FILE, (value) => isJson(value) ? Object.entries(value) : []) ?? [];
    return new Map(entries.filter((entry): entry is [string, number] => typeof entry[1] === "number"));
  } catch {
    return new Map();
  }
}

/** Stores the news, and drops the times of peers that are no longer known. */
export function storeLastSeen(home: Home, news: Map<string, number>, { peers }: TrustState): void {
  try {
    home.locked(() => {
      const all = readLastSeen(home);

      for (const [hashname, time] of news) all.set(hashname, Math.max(time, all.get(hashname) ?? 0));
      home.write(SEEN_FILE, Object.fromEntries([...all].filter(([hashname]) => isKnown(peers[hashname]))));
    });
  } catch (error) {
    home.log.debug(messageOf(error));
  }
}

/** Returns a function that stores what is left, and stops. */
export function keepLastSeen(home: Home, mesh: CoreMesh): () => void {
  const { clock } = mesh.environment;
  const news = new Map<string, number>();
  let timer: ReturnType<typeof setTimeout> | undefined;
  let dueAt = Infinity;
  let storedAt = -Infinity;

  function note({ hashname, sessionCount, statistics }: CoreLink): void {
    if (sessionCount === 0 || !isKnown(mesh.admission.recordOf(hashname))) return;

    const heardAt = Math.round(clock.wall() - (clock.now() - statistics.heardAt));
    if (Number.isFinite(heardAt)) news.set(hashname, Math.max(heardAt, news.get(hashname) ?? 0));
  }

  function storeWithin(delayMs: number): void {
    if (clock.now() + delayMs >= dueAt) return;

    clearTimeout(timer);
    dueAt = clock.now() + delayMs;
    timer = setTimeout(store, delayMs);
  }

  function store(): void {
    for (const link of mesh.links.values()) note(link);
    if (news.size > 0) storeLastSeen(home, news, mesh.admission.store.read());

    news.clear();
    dueAt = Infinity;
    storedAt = clock.now();
    if (mesh.links.size > 0) storeWithin(STILL_LINKED_MS);
  }

  const stopListening = mesh.linkChanged.listen((link) => {
    note(link);
    if (news.size > 0) storeWithin(Math.max(SOON_MS, storedAt + PAUSE_MS - clock.now()));
  });

  return () => {
    stopListening();
    store();
    clearTimeout(timer);
  };
}
