/** Measures how fast the network delivers (draft-cheng-iccrg-delivery-rate-estimation). Sizes are bytes, times ms. */

/** What is noted about each transmission. Callers keep one for each packet, and may reuse it afterwards. */
export class SentPacket {
  bytes = 0;
  sentAt = 0;

  /** A number that rises with each transmission. */
  order = 0;
  isInFlight = false;

  // These note the meter's state when the packet left.
  delivered = 0;
  deliveredAt = 0;
  intervalStartedAt = 0;
  wasAppLimited = false;
}

export class DeliveryMeter {
  inFlight = 0;
  delivered = 0;

  // The sample from the acknowledgement being processed, which describes the newest packet that it covers.
  newlyDelivered = 0;
  deliveredBeforeSample = 0;
  sampleIntervalMs = 0;
  isSampleAppLimited = false;

  #sampleOrder = 0;
  #nextOrder = 1;
  #deliveredAt = 0;
  #intervalStartedAt = 0;
  #appLimitedUntil = 0;

  onSent(packet: SentPacket, bytes: number, now: number): void {
    this.onLost(packet);
    if (this.inFlight === 0) this.#intervalStartedAt = this.#deliveredAt = now;

    packet.bytes = bytes;
    packet.sentAt = now;
    packet.order = this.#nextOrder++;
    packet.isInFlight = true;
    packet.delivered = this.delivered;
    packet.deliveredAt = this.#deliveredAt;
    packet.intervalStartedAt = this.#intervalStartedAt;
    packet.wasAppLimited = this.delivered < this.#appLimitedUntil;
    this.inFlight += bytes;
  }

  onLost(packet: SentPacket): void {
    if (packet.isInFlight) this.inFlight -= packet.bytes;
    packet.isInFlight = false;
  }

  onDelivered(packet: SentPacket, now: number): void {
    this.onLost(packet);
    this.delivered += packet.bytes;
    this.newlyDelivered += packet.bytes;
    this.#deliveredAt = now;
    if (packet.order < this.#sampleOrder) return;

    // Taking the slower of the sending and the acknowledging keeps bunched acks from inflating the rate.
    this.#sampleOrder = packet.order;
    this.deliveredBeforeSample = packet.delivered;
    this.sampleIntervalMs = Math.max(packet.sentAt - packet.intervalStartedAt, now - packet.deliveredAt);
    this.isSampleAppLimited = packet.wasAppLimited;
    this.#intervalStartedAt = packet.sentAt;
  }

  /** The sender ran out of data, so what is measured next says little about the network. */
  onAppLimited(): void {
    this.#appLimitedUntil = this.delivered + this.inFlight + 1;
  }

  endSample(): void {
    this.newlyDelivered = 0;
    this.#sampleOrder = 0;
  }
}
