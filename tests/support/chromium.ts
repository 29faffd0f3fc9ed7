/** One tab of Debian's Chromium, driven by the DevTools protocol. It only ever runs inside a test's namespace. */

import { eventually, start, temporaryFolder } from "./process.ts";

export async function startChromium() {
  if (!Deno.env.has("HASHMESH_TEST_ISOLATED")) throw new Error("Chromium needs a namespace");

  await using stack = new AsyncDisposableStack();
  const profile = stack.use(temporaryFolder()).path;

  // Namespaces need root, and Chromium's sandbox does not run as root.
  const flags = ["--headless", "--no-sandbox", "--disable-gpu", "--no-proxy-server", "--remote-debugging-port=0"];
  const chromium = stack.use(start(["chromium", ...flags, `--user-data-dir=${profile}`], {
    env: { HOME: profile },
    timeoutMs: 90_000,
  }));

  const socket = new WebSocket(/ws:\S+/.exec(await chromium.line(/^DevTools listening/, "stderr"))[0]);
  const waiting = new Map();
  await new Promise((resolve, reject) => Object.assign(socket, { onopen: resolve, onerror: reject }));

  socket.onmessage = ({ data }) => {
    const { id, result, error } = JSON.parse(data);
    waiting.get(id)?.(error ? Promise.reject(new Error(error.message)) : result);
  };

  function call(method, params = {}, sessionId?) {
    const id = waiting.size + 1;
    socket.send(JSON.stringify({ id, method, params, sessionId }));
    return new Promise((resolve) => waiting.set(id, resolve));
  }

  // Its helper processes go on writing to the profile unless it is asked to close.
  stack.defer(async () => {
    call("Browser.close");
    await chromium.exit();
    socket.close();
  });

  async function openTab(url: string) {
    const { targetId } = await call("Target.createTarget", { url });
    const { sessionId } = await call("Target.attachToTarget", { targetId, flatten: true });

    /** Runs the function in the page, with these arguments, and gives its result as JSON does. */
    async function evaluate(script, ...args) {
      const expression = `(${script})(...${JSON.stringify(args)})`;
      const options = { expression, awaitPromise: true, returnByValue: true };
      const { result, exceptionDetails } = await call("Runtime.evaluate", options, sessionId);

      if (exceptionDetails) throw new Error(exceptionDetails.exception?.description ?? exceptionDetails.text);
      return result.value;
    }

    // What is asked of the blank page that comes first is lost with it.
    const isLoaded = () => location.protocol === "http:" && document.readyState === "complete";
    await eventually(() => evaluate(isLoaded).catch(() => false));
    return evaluate;
  }

  return Object.assign(stack.move(), { openTab });
}
