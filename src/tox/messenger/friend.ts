/** One friend: presence, messages with receipts, and custom packets (specification: "Messenger"). */

import { decodeText, equalBytes } from "../../base/bytes.ts";
import { MeshError } from "../../base/errors.ts";
import { type FriendConnection, MAX_REQUEST_BYTES } from "../friends/types.ts";
import { MAX_PACKET_BYTES } from "../net_crypto/data_cipher.ts";
import { MAX_NAME_BYTES, MAX_STATUS_MESSAGE_BYTES, type SavedFriend } from "../save/profile.ts";
import type { FileToSend, FileTransfer, Friend, ToxStatus } from "./api.ts";
import { HANG_UP, isRing } from "./calls.ts";
import { type MessengerContext, unixSeconds } from "./context.ts";
import { Files } from "./files.ts";
import { outcome } from "./outcome.ts";
import { isCustomLossless, isCustomLossy, MAX_MESSAGE_BYTES, Packet, STATUSES } from "./packets.ts";
import { decodeMessage, splitText } from "./text.ts";
import { toxHex } from "./tox_id.ts";

interface Receipt extends PromiseWithResolvers<void> {
  readonly packetNumber: number;
}

export class MessengerFriend implements Friend {
  readonly publicKey: string;
  isOnline = false;
  isTyping = false;

  readonly #context: MessengerContext;
  readonly #saved: SavedFriend;
  readonly #connection: FriendConnection;
  readonly #files: Files;
  readonly #onRemove: () => void;
  readonly #waitingForOnline = new Set<PromiseWithResolvers<void>>();
  #receipts: Receipt[] = [];
  #isClosed = false;

  constructor(context: MessengerContext, saved: SavedFriend, onRemove: () => void) {
    this.publicKey = toxHex(saved.publicKey);
    this.#context = context;
    this.#saved = { ...saved };
    this.#onRemove = onRemove;

    this.#connection = context.connections.connect(saved.publicKey, {
      onOnline: () => this.#send(Packet.ONLINE),
      onOffline: () => this.#handleOffline(),
      onPacket: (packet) => this.#handlePacket(packet),
      onAcknowledged: () => this.#handleAcknowledged(),
    });

    this.#files = new Files(context, this.#connection, (file) => {
      if (!context.events.emit("file", { friend: this, file })) file.cancel();
    });

    // A conference may have connected us already.
    if (this.#connection.isOnline) this.#send(Packet.ONLINE);
    if (saved.request) this.request(saved.request.nospam, saved.request.text);
  }

  get name(): string {
    return decodeText(this.#saved.name);
  }

  get statusMessage(): string {
    return decodeText(this.#saved.statusMessage);
  }

  get status(): ToxStatus {
    return STATUSES[this.#saved.status] ?? "available";
  }

  get isDirect(): boolean {
    return this.isOnline && this.#connection.directAddress !== undefined;
  }

  get lastSeen(): Date | undefined {
    const { lastSeen } = this.toSaved();
    return lastSeen === 0 ? undefined : new Date(lastSeen * 1000);
  }

  whenOnline({ signal }: { signal?: AbortSignal } = {}): Promise<void> {
    const waiter = outcome(signal);
    const forget = () => this.#waitingForOnline.delete(waiter);

    if (this.isOnline) waiter.resolve();
    if (this.#isClosed) waiter.reject(closed());

    this.#waitingForOnline.add(waiter);
    waiter.promise.then(forget, forget);
    return waiter.promise;
  }

  send(text: string, { action = false, signal }: { action?: boolean; signal?: AbortSignal } = {}): Promise<void> {
    const receipt = outcome(signal);
    let packetNumber;

    try {
      signal?.throwIfAborted();
      const parts = splitText(text, MAX_MESSAGE_BYTES);
      this.#requireOnline("message");

      for (const part of parts) {
        packetNumber = this.#send(action ? Packet.ACTION : Packet.MESSAGE, part);
        if (packetNumber === undefined) throw new MeshError("REFUSED", "Cannot send the message: too much is waiting");
      }

      this.#receipts.push({ ...receipt, packetNumber: packetNumber ?? 0 });
    } catch (error) {
      receipt.reject(error);
    }

    return receipt.promise;
  }

  setTyping(isTyping: boolean): void {
    if (this.isOnline) this.#send(Packet.TYPING, Uint8Array.of(isTyping ? 1 : 0));
  }

  sendPacket(bytes: Uint8Array): boolean {
    if (bytes.length > MAX_PACKET_BYTES) {
      throw new RangeError(`Cannot send the packet: it has ${bytes.length} bytes, ${MAX_PACKET_BYTES} fit`);
    }

    if (isCustomLossy(bytes[0])) return this.isOnline && this.#connection.sendLossy(bytes);
    if (isCustomLossless(bytes[0])) return this.isOnline && this.#connection.sendLossless(bytes) !== undefined;

    throw new RangeError("Cannot send the packet: its first byte must be 160 to 191, or 200 to 254");
  }

  sendFile(file: FileToSend): FileTransfer {
    this.#requireOnline("file");
    return this.#files.send(file);
  }

  remove(): void {
    if (this.#isClosed) return;

    // A conference may keep the connection up, and then only this tells them.
    this.#send(Packet.OFFLINE);
    this.close();
    this.#onRemove();
  }

  request(nospam: Uint8Array, text: Uint8Array): void {
    if (this.isOnline) return;

    // An old friend is asked in case they have removed us, but stays a friend in the profile.
    const { lastSeen, request } = this.#saved;
    if (lastSeen === 0) this.#saved.request = { nospam, text, wasSent: request?.wasSent ?? false };

    // Other programs save texts that are too long to arrive.
    if (text.length > 0) this.#connection.request(nospam, text.subarray(0, MAX_REQUEST_BYTES));
  }

  sendPresence(): void {
    if (!this.isOnline) return;

    const { name, statusMessage, status } = this.#context.presence;
    this.#send(Packet.NAME, name);
    this.#send(Packet.STATUS_MESSAGE, statusMessage);
    this.#send(Packet.STATUS, Uint8Array.of(status));
  }

  toSaved(): SavedFriend {
    return { ...this.#saved, lastSeen: this.isOnline ? unixSeconds(this.#context) : this.#saved.lastSeen };
  }

  close(): void {
    this.#isClosed = true;
    this.#endSession(closed());
    this.#connection.release();
    for (const waiter of this.#waitingForOnline) waiter.reject(closed());
  }

  #send(id: number, data?: Uint8Array): number | undefined {
    return this.#connection.sendLossless(Uint8Array.of(id), data);
  }

  #requireOnline(what: string): void {
    if (this.#isClosed) throw closed();
    if (!this.isOnline) throw new MeshError("PEER_NOT_FOUND", `Cannot send the ${what}: the friend is offline`);
  }

  #handlePacket(packet: Uint8Array): void {
    const id = packet[0];
    if (id === Packet.ONLINE) return this.#handleOnline();

    // The other ids are those of conferences, which listen for themselves, and of some apps' extensions.
    const isFile = id >= Packet.FILE_OFFER && id <= Packet.FILE_DATA;
    const isCustom = isCustomLossless(id) || isCustomLossy(id);
    if (!isFile && !isCustom && id > Packet.ACTION && id !== Packet.CALL) return;

    if (!this.isOnline) {
      this.#context.drops.count("messenger_before_online");
    } else if (isCustom) {
      this.#context.events.emit("packet", { friend: this, bytes: packet.slice() });
    } else if (!(isFile ? this.#files.handlePacket(packet) : this.#handleChat(id, packet.subarray(1)))) {
      this.#context.drops.count(isFile ? "messenger_stray_file_packet" : "messenger_bad_packet");
    }
  }

  /** Returns false if the packet makes no sense. */
  #handleChat(id: number, data: Uint8Array): boolean {
    const { events } = this.#context;
    const saved = this.#saved;

    if ((id === Packet.MESSAGE || id === Packet.ACTION) && data.length > 0) {
      const message = { friend: this, text: decodeMessage(data), action: id === Packet.ACTION };
      if (!events.emit("message", message)) this.#context.unheard(message);
    } else if (id === Packet.CALL) {
      if (isRing(data)) this.#declineCall();
    } else if (id === Packet.NAME && data.length <= MAX_NAME_BYTES) {
      if (!equalBytes(data, saved.name)) this.#changePresence({ name: data.slice() });
    } else if (id === Packet.STATUS_MESSAGE && data.length <= MAX_STATUS_MESSAGE_BYTES) {
      if (!equalBytes(data, saved.statusMessage)) this.#changePresence({ statusMessage: data.slice() });
    } else if (id === Packet.STATUS && data.length === 1 && data[0] < STATUSES.length) {
      if (data[0] !== saved.status) this.#changePresence({ status: data[0] });
    } else if (id === Packet.TYPING && data.length === 1) {
      const wasTyping = this.isTyping;
      this.isTyping = data[0] !== 0;
      if (this.isTyping !== wasTyping) events.emit("typing", { friend: this });
    } else if (id === Packet.OFFLINE) {
      this.#handleOffline();
    } else {
      return false;
    }

    return true;
  }

  /** Without an answer, the caller's app rings for ever. */
  #declineCall(): void {
    this.#send(Packet.CALL, HANG_UP);
    this.#context.events.emit("call", { friend: this });
  }

  #changePresence(change: Partial<SavedFriend>): void {
    Object.assign(this.#saved, change);
    this.#context.changed();
    this.#context.events.emit("presence", { friend: this });
  }

  #handleOnline(): void {
    if (this.isOnline) return;

    this.isOnline = true;
    this.#saved.request = undefined;

    // Our first ONLINE was ignored if they had not added us yet.
    this.#send(Packet.ONLINE);
    this.sendPresence();

    this.#context.changed();
    for (const waiter of this.#waitingForOnline) waiter.resolve();
    this.#context.events.emit("online", { friend: this });
  }

  #handleOffline(): void {
    if (!this.isOnline) return;

    this.#endSession(new MeshError("RESET", "The friend went offline"));
    this.#context.events.emit("offline", { friend: this });
  }

  #endSession(error: MeshError): void {
    if (!this.isOnline) return;

    this.#saved.lastSeen = unixSeconds(this.#context);
    this.isOnline = false;
    this.isTyping = false;
    this.#context.changed();

    this.#files.endAll(error);
    for (const receipt of this.#receipts.splice(0)) receipt.reject(error);
  }

  #handleAcknowledged(): void {
    while (this.#receipts.length > 0 && this.#connection.isAcknowledged(this.#receipts[0].packetNumber)) {
      this.#receipts.shift()?.resolve();
    }

    this.#files.advance();
  }
}

function closed(): MeshError {
  return new MeshError("CLOSED", "The friend was removed, or the messenger closed");
}
