/**
 * A promise with its resolvers, which the signal can abort. Its rejection is never "unhandled":
 * a peer that goes offline must not be able to end a program that did not wait for a receipt.
 */
export function outcome<Value = void>(signal?: AbortSignal): PromiseWithResolvers<Value> {
  const resolvers = Promise.withResolvers<Value>();
  const abort = () => resolvers.reject(signal?.reason);
  const forget = () => signal?.removeEventListener("abort", abort);

  if (signal?.aborted) abort();
  signal?.addEventListener("abort", abort);
  resolvers.promise.then(forget, forget);
  return resolvers;
}
