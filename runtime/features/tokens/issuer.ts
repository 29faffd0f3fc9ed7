/** The keys that a token issuer has now. Issuers add keys and withdraw them, so they are read again and again. */

import { Alarm, type Clock } from "../../../src/base/clock.ts";
import { messageOf } from "../../../src/base/errors.ts";
import type { Jws } from "../../../src/wire/jose.ts";
import type { Log } from "../../platform/log.ts";
import { type IssuerKey, signerOf } from "../../platform/signatures.ts";

export interface KeySource {
  /** May give no key at all, if the issuer says that it has none. */
  read(): Promise<IssuerKey[]>;

  /** This pause between readings bounds how long a withdrawn key goes on working. */
  readonly refreshMs: number;

  /** An unknown token brings the next reading forward to this pause and no further, since anybody can send one. */
  readonly rationMs: number;
}

interface Surroundings {
  readonly clock: Clock;
  readonly log: Log;
  onWithdrawal(): void;
}

export class Issuer {
  readonly #source: KeySource;
  readonly #surroundings: Surroundings;
  readonly #alarm: Alarm;
  #keys: IssuerKey[];
  #lastReadAt = -Infinity;
  #lastFault: string | undefined;
  #isReading = false;
  #isStopped = false;

  constructor(keys: IssuerKey[], source: KeySource, surroundings: Surroundings) {
    this.#keys = keys;
    this.#source = source;
    this.#surroundings = surroundings;
    this.#alarm = new Alarm(surroundings.clock, () => void this.#refresh());
    this.#alarm.setAfter(source.refreshMs);
  }

  /** Gives the fingerprint of the key that signed. If none did, there may be a new key, so they are read again soon. */
  signerOf(token: Jws): string | undefined {
    const signer = signerOf(this.#keys, token);
    if (signer === undefined) this.#hurry();
    return signer?.fingerprint;
  }

  hasKey(fingerprint: string): boolean {
    return this.#keys.some((key) => key.fingerprint === fingerprint);
  }

  stop(): void {
    this.#isStopped = true;
    this.#alarm.stop();
  }

  /** A reading that the ration forbids is put off and not dropped, so junk cannot use up a true peer's turn. */
  #hurry(): void {
    if (this.#isReading || this.#isStopped) return;
    this.#alarm.setAt(Math.min(this.#alarm.deadline, this.#lastReadAt + this.#source.rationMs));
  }

  async #refresh(): Promise<void> {
    const { clock, log, onWithdrawal } = this.#surroundings;
    const before = this.#keys;
    let fault: string | undefined;

    this.#isReading = true;
    this.#keys = await this.#source.read().catch((error) => {
      fault = messageOf(error);
      return before;
    });

    this.#isReading = false;
    this.#lastReadAt = clock.now();
    if (this.#isStopped) return;

    if (fault !== undefined && fault !== this.#lastFault) {
      log.note(`${fault}. The keys that were read before stay in use.`);
    }

    this.#lastFault = fault;
    this.#alarm.setAfter(this.#source.refreshMs);
    if (before.some(({ fingerprint }) => !this.hasKey(fingerprint))) onWithdrawal();
  }
}
