/**
 * The line between a home's serving processes, as datagrams on loopback. Any user of the machine can send to such a
 * port, or take it once it is free, so each datagram is sealed with a key that its receiver has left in the home.
 */

import { NO_BYTES } from "../../src/base/bytes.ts";
import { type DatagramSocket, forEachPacket } from "../../src/base/network.ts";
import { randomBytes } from "../../src/base/random.ts";
import { KEY_BYTES, NONCE_BYTES, TAG_BYTES } from "../../src/crypto/nacl.ts";
import type { CoreMesh } from "../../src/mesh/mesh.ts";
import { decodePacket, encodePacket, type Json } from "../../src/wire/lob.ts";
import type { SiblingLine } from "./door.ts";

const ANSWER_PATIENCE_MS = 2000;

/** Strangers' handshakes cause questions, so those that wait for a frozen sibling are limited. */
const MAX_OPEN_QUESTIONS = 1024;

export interface SiblingAddress {
  readonly name: string;
  readonly port: number;
  readonly key: Uint8Array;
}

export class SiblingSocket implements SiblingLine {
  readonly address: SiblingAddress;
  siblings: SiblingAddress[] = [];

  readonly #mesh: CoreMesh;
  readonly #socket: DatagramSocket;
  readonly #handlers = new Map<string, Parameters<SiblingLine["handle"]>[1]>();
  readonly #questions = new Map<unknown, (answer?: Json) => void>();
  #lastQuestion = 0;

  /** Takes over the socket, which is bound to loopback. */
  constructor(mesh: CoreMesh, socket: DatagramSocket) {
    this.address = { name: mesh.name, port: socket.local.port, key: randomBytes(mesh.environment.random, KEY_BYTES) };
    this.#mesh = mesh;
    this.#socket = socket;

    this.handle("answer", (_from, head) => this.#questions.get(head.question)?.(head));
    socket.onDatagrams = (_from, bytes, size) => forEachPacket(bytes, size, (datagram) => this.#receive(datagram));
  }

  get names(): string[] {
    return this.siblings.map(({ name }) => name);
  }

  handle(type: string, handler: Parameters<SiblingLine["handle"]>[1]): void {
    this.#handlers.set(type, handler);
  }

  tell(to: string, head: Json, body = NO_BYTES): void {
    const sibling = this.siblings.find(({ name }) => name === to);
    if (sibling === undefined) return;

    const { nacl, random } = this.#mesh.environment;
    const packet = encodePacket({ ...head, from: this.address.name }, body);
    const nonce = randomBytes(random, NONCE_BYTES);
    const datagram = new Uint8Array(NONCE_BYTES + TAG_BYTES + packet.length);

    datagram.set(nonce);
    datagram.set(packet, NONCE_BYTES + TAG_BYTES);
    nacl.sealInPlace(datagram, NONCE_BYTES, datagram.length, nonce, sibling.key);
    this.#socket.send({ ip: this.#socket.local.ip, port: sibling.port }, datagram);
  }

  ask(to: string, head: Json): Promise<Json | undefined> {
    if (this.#questions.size >= MAX_OPEN_QUESTIONS) return Promise.resolve(undefined);

    const question = ++this.#lastQuestion;
    const { promise, resolve } = Promise.withResolvers<Json | undefined>();
    const timer = this.#mesh.environment.clock.after(ANSWER_PATIENCE_MS, () => settle());

    const settle = (answer?: Json): void => {
      timer.cancel();
      this.#questions.delete(question);
      resolve(answer);
    };

    this.#questions.set(question, settle);
    this.tell(to, { ...head, question });
    return promise;
  }

  close(): void {
    this.siblings = [];
    this.#socket.close();
    for (const settle of this.#questions.values()) settle();
  }

  #receive(datagram: Uint8Array): void {
    const nonce = datagram.slice(0, NONCE_BYTES);
    const isSealed = datagram.length > NONCE_BYTES + TAG_BYTES &&
      this.#mesh.environment.nacl.openInPlace(datagram, NONCE_BYTES, datagram.length, nonce, this.address.key);

    const packet = isSealed ? decodePacket(datagram.subarray(NONCE_BYTES + TAG_BYTES)) : undefined;
    if (packet?.json === undefined) return this.#mesh.drops.count("junk");

    try {
      const { type, from, question } = packet.json as { type: string; from: string; question?: number };
      const answer = this.#handlers.get(type)?.(from, packet.json, packet.body);

      if (answer && question) this.tell(from, { ...answer, type: "answer", question });
    } catch (error) {
      this.#mesh.report(error);
    }
  }
}
