/**
 * Which home each reverse port belongs to. A port stays its home's for a while after the bind broke off, and after we
 * restart, so that another holder of `reverse` cannot step in and receive its visitors.
 */

import { type Address, formatAddress } from "../../src/base/address.ts";
import { Alarm, type Clock } from "../../src/base/clock.ts";
import { isJson } from "../../src/wire/lob.ts";
import { readAddress } from "../../src/wire/path.ts";
import { isWildcard } from "../../transports/listen_paths.ts";
import type { Home } from "../home/home.ts";
import { loggedAttempt } from "../platform/logged_attempt.ts";

/** A port is kept long enough for its holder to reboot. */
export const KEEP_MS = 5 * 60_000;

/** Past these, the port that has been kept longest is free. */
export const MAX_KEPT_PER_HOME = 64;
export const MAX_KEPT = 1024;

/** Binds come at a peer's pace, and an SD card wears out. */
const SAVE_INTERVAL_MS = 10_000;

export interface ReversePort extends Address {
  readonly protocol: "tcp" | "udp";
}

export interface PortClaim extends ReversePort {
  readonly hashname: string;

  /** The home had last been revoked at this time when it made the claim. A later revocation ends the claim. */
  readonly revokedAt: number;
}

export interface ClaimSurroundings {
  readonly clock: Clock;
  readonly home: Pick<Home, "read" | "write" | "log">;

  /** This file in the home carries the claims over a restart. */
  readonly file: string;
  revokedAt(hashname: string): number;
}

export class PortClaims {
  readonly #around: ClaimSurroundings;
  readonly #inUse = new Set<PortClaim>();

  /** Each claim is kept until the time beside it. The oldest comes first. */
  readonly #kept = new Map<PortClaim, number>();

  readonly #saver: Alarm;
  #saved = "[]";
  #savedAt = -Infinity;
  #isClosed = false;

  constructor(around: ClaimSurroundings) {
    this.#around = around;
    this.#saver = new Alarm(around.clock, () => this.#save());

    loggedAttempt(around.home.log, () => {
      const claims = around.home.read(around.file, decodeClaims) ?? [];
      this.#saved = JSON.stringify(claims);
      for (const claim of claims) this.keep(claim);
    });
  }

  /** Lists the ports that this home may try, with those that are kept for it first. */
  available(hashname: string, ports: ReversePort[]): ReversePort[] {
    this.#dropEnded();

    const kept = [...this.#kept.keys()];
    const keepersOf = (port: ReversePort): PortClaim[] => kept.filter((claim) => overlaps(claim, port));
    const open = ports.filter((port) => keepersOf(port).every((claim) => claim.hashname === hashname));

    return [...new Set([...open.filter((port) => keepersOf(port).length > 0), ...open])];
  }

  /** The home listens there now. Call `keep` or `release` when that ends. */
  claim(hashname: string, { protocol, ip, port }: ReversePort): PortClaim {
    const claim = { hashname, protocol, ip, port, revokedAt: this.#around.revokedAt(hashname) };
    for (const other of this.#kept.keys()) if (nameOf(other) === nameOf(claim)) this.#kept.delete(other);

    this.#inUse.add(claim);
    this.#saveSoon();
    return claim;
  }

  keep(claim: PortClaim): void {
    this.#inUse.delete(claim);
    this.#kept.set(claim, this.#around.clock.now() + KEEP_MS);

    const ofHome = [...this.#kept.keys()].filter(({ hashname }) => hashname === claim.hashname);
    if (ofHome.length > MAX_KEPT_PER_HOME) this.#kept.delete(ofHome[0]);
    if (this.#kept.size > MAX_KEPT) this.#kept.delete(this.#kept.keys().next().value!);
    this.#saveSoon();
  }

  release(claim: PortClaim): void {
    this.#inUse.delete(claim);
    this.#saveSoon();
  }

  /** What is claimed now will be kept at the next start. */
  close(): void {
    if (!this.#isClosed) this.#save();
    this.#isClosed = true;
    this.#saver.stop();
  }

  #dropEnded(): void {
    const { clock, revokedAt } = this.#around;

    for (const [claim, until] of this.#kept) {
      if (clock.now() >= until || revokedAt(claim.hashname) > claim.revokedAt) this.#kept.delete(claim);
    }
  }

  #saveSoon(): void {
    if (!this.#isClosed) this.#saver.setAt(Math.max(this.#around.clock.now(), this.#savedAt + SAVE_INTERVAL_MS));
  }

  #save(): void {
    const { clock, home, file } = this.#around;
    this.#dropEnded();

    // The file must not bring back a claim that has run out.
    if (this.#kept.size > 0) {
      this.#saver.setAt(Math.max(clock.now() + SAVE_INTERVAL_MS, Math.min(...this.#kept.values())));
    }

    const claims = [...this.#kept.keys(), ...this.#inUse];
    if (JSON.stringify(claims) === this.#saved) return;

    loggedAttempt(home.log, () => {
      this.#savedAt = clock.now();
      home.write(file, claims);
      this.#saved = JSON.stringify(claims);
    });
  }
}

function nameOf(port: ReversePort): string {
  return `${port.protocol} ${formatAddress(port)}`;
}

function overlaps(left: ReversePort, right: ReversePort): boolean {
  const sharesIp = left.ip === right.ip || isWildcard(left.ip) || isWildcard(right.ip);
  return left.port === right.port && left.protocol === right.protocol && sharesIp;
}

function decodeClaims(value: unknown): PortClaim[] {
  return (Array.isArray(value) ? value : []).filter((claim) =>
    isJson(claim) && readAddress(claim) && typeof claim.hashname === "string" && typeof claim.revokedAt === "number"
  );
}
