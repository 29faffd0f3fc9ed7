/** What sending and receiving a file have in common: the offer, pausing, cancelling and the end. */

import { concatBytes, dataView, decodeText, NO_BYTES } from "../../base/bytes.ts";
import { MeshError } from "../../base/errors.ts";
import type { FriendConnection } from "../friends/types.ts";
import type { FileTransfer } from "./api.ts";
import { outcome } from "./outcome.ts";
import { Control, FILE_ID_BYTES, MAX_FILE_NAME_BYTES, Packet } from "./packets.ts";

const UNKNOWN_SIZE = 2n ** 64n - 1n;
const KIND_AT = 2;
const SIZE_AT = 6;
const ID_AT = 14;
const NAME_AT = ID_AT + FILE_ID_BYTES;

export interface FileOffer {
  readonly number: number;
  readonly kind: number;
  readonly size: number | undefined;
  readonly id: Uint8Array;
  readonly name: Uint8Array;
}

export function encodeOffer({ number, kind, size, id, name }: FileOffer): Uint8Array {
  const packet = concatBytes(new Uint8Array(ID_AT), id, name);
  packet.set([Packet.FILE_OFFER, number]);
  dataView(packet).setUint32(KIND_AT, kind);
  dataView(packet).setBigUint64(SIZE_AT, size === undefined ? UNKNOWN_SIZE : BigInt(size));
  return packet;
}

export function decodeOffer(packet: Uint8Array): FileOffer | undefined {
  if (packet.length < NAME_AT || packet.length > NAME_AT + MAX_FILE_NAME_BYTES) return undefined;

  const size = dataView(packet).getBigUint64(SIZE_AT);
  if (size !== UNKNOWN_SIZE && size > Number.MAX_SAFE_INTEGER) return undefined;

  return {
    number: packet[1],
    kind: dataView(packet).getUint32(KIND_AT),
    size: size === UNKNOWN_SIZE ? undefined : Number(size),
    id: packet.slice(ID_AT, NAME_AT),
    name: packet.slice(NAME_AT),
  };
}

export abstract class Transfer implements FileTransfer {
  readonly name: string;
  readonly size: number | undefined;
  readonly id: Uint8Array;
  readonly kind: number;
  position = 0;
  isAccepted = false;

  protected readonly connection: FriendConnection;
  protected readonly number: number;
  protected isOver = false;

  protected abstract readonly direction: number;

  readonly #outcome = outcome();
  readonly #onEnd: () => void;
  #isPausedByUser = false;
  #isPausedByPeer = false;
  #peerKnowsPause = false;

  /** `onEnd` frees the file number. */
  constructor(connection: FriendConnection, offer: FileOffer, onEnd: () => void) {
    this.name = decodeText(offer.name);
    this.size = offer.size;
    this.id = offer.id;
    this.kind = offer.kind;
    this.connection = connection;
    this.number = offer.number;
    this.#onEnd = onEnd;
  }

  get done(): Promise<void> {
    return this.#outcome.promise;
  }

  get isPaused(): boolean {
    return this.#isPausedByUser || this.#isPausedByPeer;
  }

  pause(): void {
    this.#isPausedByUser = true;
    this.update();
  }

  resume(): void {
    this.#isPausedByUser = false;
    this.update();
  }

  cancel(): void {
    this.abort(new MeshError("CLOSED", "The file transfer was cancelled"));
  }

  handleControl(control: number, _argument: Uint8Array): void {
    if (control === Control.CANCEL && this.isAccepted) {
      this.end(new MeshError("RESET", "The friend cancelled the file transfer"));
    } else if (control === Control.CANCEL) {
      this.end(new MeshError("REFUSED", "The friend cancelled the file before it began"));
    } else if (this.isAccepted && (control === Control.PAUSE || control === Control.ACCEPT)) {
      this.#isPausedByPeer = control === Control.PAUSE;
      this.update();
    }
  }

  /** Ends the transfer without telling the friend: well, or with the error. */
  end(error?: unknown): void {
    if (this.isOver) return;

    this.isOver = true;
    this.#onEnd();
    if (error === undefined) this.#outcome.resolve();
    else this.#outcome.reject(error);
  }

  protected abort(error: unknown): void {
    this.sendControl(Control.CANCEL);
    this.end(error);
  }

  protected sendControl(control: number, argument = NO_BYTES): boolean {
    const header = Uint8Array.of(Packet.FILE_CONTROL, this.direction, this.number, control);
    return !this.isOver && this.connection.sendLossless(header, argument) !== undefined;
  }

  /** Brings the friend's idea of our pause up to date. Only an accepted transfer can be paused on the wire. */
  protected update(isBackedUp = false): void {
    const wantsPause = this.#isPausedByUser || isBackedUp;
    if (!this.isAccepted || wantsPause === this.#peerKnowsPause) return;

    if (this.sendControl(wantsPause ? Control.PAUSE : Control.ACCEPT)) this.#peerKnowsPause = wantsPause;
  }
}
