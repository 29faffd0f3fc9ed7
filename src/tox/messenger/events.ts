/** Hands events to the user's handlers, without letting a handler's failure into the receive loop. */

import type { ToxEvents } from "./api.ts";

type Handler<Type extends keyof ToxEvents> = (event: ToxEvents[Type]) => unknown;

export class Events {
  readonly #handlers = new Map<keyof ToxEvents, Set<Handler<never>>>();
  readonly #onUnhandledError: (error: unknown) => void;

  constructor(onUnhandledError: (error: unknown) => void) {
    this.#onUnhandledError = onUnhandledError;
  }

  on<Type extends keyof ToxEvents>(type: Type, handler: Handler<Type>): () => void {
    const handlers = this.#handlers.get(type) ?? new Set();
    this.#handlers.set(type, handlers.add(handler));
    return () => void handlers.delete(handler);
  }

  /** Returns false if nobody listens. */
  emit<Type extends keyof ToxEvents>(type: Type, event: ToxEvents[Type]): boolean {
    const handlers = [...this.#handlers.get(type) ?? []] as Handler<Type>[];
    const report = type === "error" ? this.#onUnhandledError : (error: unknown) => this.reportError(error);

    for (const handler of handlers) {
      try {
        const result = handler(event);
        if (result instanceof Promise) result.catch(report);
      } catch (error) {
        report(error);
      }
    }

    return handlers.length > 0;
  }

  reportError(error: unknown): void {
    if (!this.emit("error", { error })) this.#onUnhandledError(error);
  }
}
