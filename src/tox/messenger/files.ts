/** The file transfers with one friend, by their numbers (specification: "File Transfer Related Packets"). */

import { type Holding, openAccount } from "../../base/budget.ts";
import { MeshError } from "../../base/errors.ts";
import { randomBytes } from "../../base/random.ts";
import type { FriendConnection } from "../friends/types.ts";
import type { FileToSend } from "./api.ts";
import type { MessengerContext } from "./context.ts";
import { IncomingTransfer } from "./incoming.ts";
import { OutgoingTransfer } from "./outgoing.ts";
import { Control, Direction, FILE_ID_BYTES, FILE_NUMBERS, MAX_FILE_NAME_BYTES, Packet } from "./packets.ts";
import { encodeWithin } from "./text.ts";
import { decodeOffer, encodeOffer } from "./transfer.ts";

export class Files {
  readonly #context: MessengerContext;
  readonly #memory: Holding;
  readonly #connection: FriendConnection;
  readonly #onOffer: (file: IncomingTransfer) => void;
  readonly #incoming = new Map<number, IncomingTransfer>();
  readonly #outgoing = new Map<number, OutgoingTransfer>();
  #nextNumber = 0;

  constructor(context: MessengerContext, connection: FriendConnection, onOffer: (file: IncomingTransfer) => void) {
    this.#context = context;
    this.#memory = openAccount(context.fileBudget);
    this.#connection = connection;
    this.#onOffer = onOffer;
  }

  send(file: FileToSend): OutgoingTransfer {
    const { size, kind = 0, id = randomBytes(this.#context.environment.random, FILE_ID_BYTES) } = file;
    const name = encodeWithin(file.name, MAX_FILE_NAME_BYTES, "file name");

    if (size !== undefined && !(Number.isSafeInteger(size) && size >= 0)) {
      throw new RangeError(`Cannot send the file: ${size} is not a size`);
    }

    if (kind !== kind >>> 0) throw new RangeError(`Cannot send the file: ${kind} is not a kind`);
    if (id.length !== FILE_ID_BYTES) throw new RangeError(`Cannot send the file: its id needs ${FILE_ID_BYTES} bytes`);

    const offer = { number: this.#freeNumber(), kind, size, id, name };
    const onEnd = () => this.#outgoing.delete(offer.number);
    const transfer = new OutgoingTransfer(this.#connection, offer, file.source, onEnd);
    this.#outgoing.set(offer.number, transfer);

    if (this.#connection.sendLossless(encodeOffer(offer)) === undefined) {
      transfer.end(new MeshError("REFUSED", "Cannot send the file: the friend is not taking packets"));
    }

    return transfer;
  }

  /** Returns false if the packet makes no sense. */
  handlePacket(packet: Uint8Array): boolean {
    if (packet[0] === Packet.FILE_OFFER) return this.#handleOffer(packet);
    if (packet[0] === Packet.FILE_CONTROL) return this.#handleControl(packet);

    const transfer = this.#incoming.get(packet[1]);
    if (!transfer?.isAccepted) return false;

    transfer.handlePiece(packet.subarray(2));
    return true;
  }

  /** Shares the connection's room among the files being sent. */
  advance(): void {
    if (this.#outgoing.size === 0) return;

    const transfers = [...this.#outgoing.values()];
    const share = Math.ceil(this.#connection.room / transfers.length);

    // What one leaves unused, because it is paused or waits for its source, goes to the others.
    for (const transfer of transfers) transfer.advance(share);
    for (const transfer of transfers) transfer.advance(this.#connection.room);
  }

  endAll(error: Error): void {
    for (const transfer of [...this.#incoming.values(), ...this.#outgoing.values()]) transfer.end(error);
  }

  /** Numbers go round, so that a late control for one file does not meet the next. */
  #freeNumber(): number {
    if (this.#outgoing.size === FILE_NUMBERS) {
      throw new RangeError(`Cannot send the file: ${FILE_NUMBERS} are already on their way to this friend`);
    }

    while (this.#outgoing.has(this.#nextNumber % FILE_NUMBERS)) this.#nextNumber++;
    return this.#nextNumber++ % FILE_NUMBERS;
  }

  #handleOffer(packet: Uint8Array): boolean {
    const offer = decodeOffer(packet);
    if (!offer || this.#incoming.has(offer.number)) return false;

    const onEnd = () => this.#incoming.delete(offer.number);
    const { clock } = this.#context.environment;
    const transfer = new IncomingTransfer(this.#connection, offer, { clock, memory: this.#memory }, onEnd);
    this.#incoming.set(offer.number, transfer);
    this.#onOffer(transfer);
    return true;
  }

  #handleControl(packet: Uint8Array): boolean {
    const [, direction, number, control] = packet;
    if (packet.length < 4 || direction > Direction.RECEIVING) return false;

    const transfer = (direction === Direction.SENDING ? this.#incoming : this.#outgoing).get(number);
    transfer?.handleControl(control, packet.subarray(4));

    // Answering a cancellation with another would never end.
    if (!transfer && control !== Control.CANCEL) {
      this.#connection.sendLossless(Uint8Array.of(Packet.FILE_CONTROL, 1 - direction, number, Control.CANCEL));
    }

    return transfer !== undefined;
  }
}
