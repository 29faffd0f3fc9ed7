/**
 * Learns how long the NAT in front of us remembers an idle mapping, and sets a link's keepalive inside that. Our own
 * probes cannot show it, as each makes the mapping anew. So the peer is asked to call back after ever longer silences.
 */

import type { CoreLink } from "../../src/link/link.ts";
import type { CoreMesh } from "../../src/mesh/mesh.ts";
import type { Path } from "../../src/wire/path.ts";

/** An open with `after` asks for one with `waited`, that many milliseconds later. */
export const CALL_BACK_CHANNEL_TYPE = "hashmesh:callback";

/** The steps are small, because we cannot be reached between the mapping's end and that of the step that fails. */
const SILENCES_MS = [4000, 6500, 9000, 12_000, 15_000, 18_000, 21_500, 25_000];
export const LONGEST_SILENCE_MS = 25_000;
const MARGIN_MS = 250;

/** A call may simply be lost, so a step has to fail twice, and is tried once more after a long while. */
const FAILURES_TO_SETTLE = 2;
const RETRY_FAILED_MS = 1_800_000;

/** Traffic spoils a step. The pauses after each spoilt one in a row are these, and the keepalive is a cheap guess. */
const PAUSES_MS = [0, 0, 30_000, 120_000, 300_000];
const GUESSED_KEEPALIVE_MS = 9000;

export class NatTimer {
  readonly #mesh: CoreMesh;
  readonly #link: CoreLink;

  #seenAs: Path | undefined;
  #passed = 0;
  #failures = 0;
  #spoilt = 0;
  #nextTryAt = -Infinity;
  #keepaliveMs = 0;

  /** This is set while a call is awaited. */
  #onCall: (() => void) | undefined;

  constructor(mesh: CoreMesh, link: CoreLink) {
    this.#mesh = mesh;
    this.#link = link;
  }

  /** A probe has been answered, so the mapping is fresh. */
  onSeenAs(path: Path): void {
    // Another address is another NAT. Another port, with no failed step to explain it, is one that has grown impatient.
    const hasChanged = path.ip !== this.#seenAs?.ip || (path.port !== this.#seenAs?.port && this.#failures === 0);
    this.#seenAs = path;

    if (hasChanged) {
      this.#passed = this.#failures = this.#spoilt = 0;
      this.#nextTryAt = -Infinity;
    }

    if (this.#onCall === undefined && this.#now >= this.#nextTryAt) this.#ask();
  }

  onCall(waitedMs: number): void {
    if (waitedMs === SILENCES_MS[this.#passed]) this.#onCall?.();
  }

  /** A link that this one relays has been heard within the keepalive's time. */
  get isKeptOpen(): boolean {
    const link = this.#link;
    const since = this.#now - this.#keepaliveMs;

    return this.#now - link.statistics.heardAt < LONGEST_SILENCE_MS * 2 &&
      this.#users.some((user) => user !== link && user.statistics.heardAt > since);
  }

  get #now(): number {
    return this.#mesh.environment.clock.now();
  }

  /** The links that go through the mapping: this one, and those that it relays. */
  get #users(): IteratorObject<CoreLink> {
    const key = this.#link.pipe?.key;
    return this.#mesh.links.values().filter(({ pipe }) => (pipe?.carrier ?? pipe)?.key === key);
  }

  get #sentBytes(): number {
    return this.#users.reduce((sum, link) => sum + link.statistics.sentBytes, 0);
  }

  #ask(): void {
    const link = this.#link;
    const after = SILENCES_MS[this.#passed];
    const channel = link.openUnreliable({ type: CALL_BACK_CHANNEL_TYPE, after }, {
      timeoutMs: after + link.patienceMs,
    });

    const sentBytes = this.#sentBytes;
    link.configure({ keepaliveMs: LONGEST_SILENCE_MS + link.patienceMs });
    this.#onCall = () => channel.close();

    channel.onClose = (error) => {
      this.#onCall = undefined;

      if (error === undefined && this.#sentBytes === sentBytes) this.#onPassed();
      else if (error === undefined) this.#onSpoilt();
      else if (error.code === "TIMED_OUT" && link.isReady) this.#onFailed();
      else if (error.code === "REFUSED") this.#pause(Infinity, LONGEST_SILENCE_MS);
      else this.#pause(0, this.#safeMs);
    };
  }

  get #safeMs(): number {
    return SILENCES_MS[Math.max(0, this.#passed - 1)] - MARGIN_MS;
  }

  #onPassed(): void {
    this.#failures = this.#spoilt = 0;
    if (++this.#passed < SILENCES_MS.length) return this.#ask();

    this.#pause(Infinity, this.#safeMs);
    this.#link.checkPath();
  }

  #onSpoilt(): void {
    const pauseMs = PAUSES_MS[Math.min(this.#spoilt++, PAUSES_MS.length - 1)];
    if (pauseMs === 0) return this.#ask();

    this.#pause(pauseMs, Math.max(this.#safeMs, this.#failures > 0 ? 0 : GUESSED_KEEPALIVE_MS));
    this.#link.checkPath();
  }

  /** The probe makes the mapping again, and its answer begins the next try, if there is to be one. */
  #onFailed(): void {
    this.#pause(++this.#failures < FAILURES_TO_SETTLE ? 0 : RETRY_FAILED_MS, this.#safeMs);
    this.#link.checkPath();
  }

  #pause(pauseMs: number, keepaliveMs: number): void {
    this.#nextTryAt = this.#now + pauseMs;
    this.#keepaliveMs = keepaliveMs;
    this.#link.configure({ keepaliveMs });
  }
}
