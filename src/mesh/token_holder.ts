/** Shows a token to the peers that we dial, and its successor too. A handshake on a live link keeps the channels. */

import { equalBytes } from "../base/bytes.ts";
import { Alarm, type Clock } from "../base/clock.ts";
import type { Credential } from "../e3x/handshake.ts";
import type { CoreLink } from "../link/link.ts";
import { decodeJws } from "../wire/jose.ts";
import type { Json } from "../wire/lob.ts";
import type { CoreMesh } from "./mesh.ts";

/** The longest pause between looks for a new token. Pauses shrink near its end, so a late renewal leaves no gap. */
const LONGEST_PAUSE_MS = 5000;
const SHORTEST_PAUSE_MS = 250;
const PAUSE_AFTER_EXPIRY_MS = 1000;

export interface TokenSupply {
  /** The token as it is now, or undefined if it cannot be had at the moment. It never throws. */
  read(): Credential | undefined;

  /** Runs once for each token that is still the latest when it has expired. */
  onExpiry(): void;
  onRenewal(hadExpired: boolean): void;
}

export class TokenHolder {
  /** The claims of the present token. Nothing has verified them. */
  claims: Json;

  readonly #mesh: CoreMesh;
  readonly #clock: Clock;
  readonly #supply: TokenSupply;
  readonly #alarm: Alarm;
  readonly #stopListening: () => void;

  #credential: Credential;
  #renewedAt = -Infinity;
  #hasToldExpiry = false;

  /** The links that have sent a handshake with the present token. */
  #shown = new WeakSet<CoreLink>();

  constructor(mesh: CoreMesh, first: Credential, supply: TokenSupply) {
    this.#mesh = mesh;
    this.#clock = mesh.environment.clock;
    this.#supply = supply;
    this.#credential = first;
    this.claims = claimsOf(first);

    this.#alarm = new Alarm(this.#clock, () => this.#look());
    this.#stopListening = mesh.dialling.listen((link) => this.#onDialling(link));
    this.#alarm.setAfter(0);
  }

  /** When the token expires, in milliseconds since 1970. */
  get expiresAt(): number {
    return typeof this.claims.exp === "number" ? this.claims.exp * 1000 : Infinity;
  }

  get isExpired(): boolean {
    return this.#clock.wall() >= this.expiresAt;
  }

  stop(): void {
    this.#alarm.stop();
    this.#stopListening();
  }

  #onDialling(link: CoreLink): void {
    if (!link.isKept) return;
    if (this.#renew()) this.#alarm.setAfter(0);

    link.present([this.#credential]);

    // A handshake that began earlier is resent as it was, with the former token.
    if (link.diallingSince! >= this.#renewedAt) this.#shown.add(link);
  }

  #look(): void {
    this.#renew();

    if (this.#renewedAt > -Infinity) {
      for (const link of this.#mesh.links.values()) if (link.isKept && !this.#shown.has(link)) link.dial();
    }

    if (this.isExpired && !this.#hasToldExpiry) {
      this.#hasToldExpiry = true;
      this.#supply.onExpiry();
    }

    const leftMs = this.expiresAt - this.#clock.wall();
    const pauseMs = Math.min(Math.max(leftMs / 4, SHORTEST_PAUSE_MS), LONGEST_PAUSE_MS);
    this.#alarm.setAfter(leftMs > 0 ? pauseMs : PAUSE_AFTER_EXPIRY_MS);
  }

  /** Returns whether there is a new token. */
  #renew(): boolean {
    const latest = this.#supply.read();
    if (latest === undefined || equalBytes(latest.body!, this.#credential.body!)) return false;

    const hadExpired = this.#hasToldExpiry;

    this.#credential = latest;
    this.claims = claimsOf(latest);
    this.#renewedAt = this.#clock.now();
    this.#hasToldExpiry = false;
    this.#shown = new WeakSet();

    if (!this.isExpired) this.#supply.onRenewal(hadExpired);
    return true;
  }
}

function claimsOf({ body }: Credential): Json {
  return decodeJws(body!)?.claims ?? {};
}
