// A stock telehash-js endpoint for Node, driven by ../telehash_js.ts: one JSON line in, one JSON line out.
// It accepts every link, echoes every stream, answers thtp, and ends when its standard input does.

import { Buffer } from "node:buffer";
import { createHash, randomBytes } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:http";
import { createRequire } from "node:module";
import process from "node:process";
import { createInterface } from "node:readline";

// The library prints as it goes, and leaves promises unhandled.
const print = (value) => process.stdout.write(`${JSON.stringify(value)}\n`);
console.log = console.trace = () => {};
process.on("unhandledRejection", (error) => console.error("unhandled:", error));

const telehash = createRequire(import.meta.url)("telehash");
const { ciphers, transports, ip, identity, clockOffsetMs = 0 } = JSON.parse(
  process.argv[2],
);

const trueNow = Date.now;
Date.now = () => trueNow() + clockOffsetMs;

const id = identity ?? await generateIdentity();
const extensions = Object.fromEntries(
  ["peer", "path", "stream", "thtp", "sock", ...transports].map((
    name,
  ) => [name, telehash.extensions[name]]),
);

const mesh = await new Promise((resolve, reject) =>
  telehash.mesh(
    { id, ip, extensions },
    (error, mesh) => error ? reject(error) : resolve(mesh),
  )
);

mesh.accept = (from) => mesh.link(from);

mesh.stream((_link, _options, accept) => {
  const stream = accept();
  stream.on("error", () => {}).on("data", (data) => stream.write(data));
});

// GET /bytes/N gives N letters. Anything else gives its method and path.
mesh.proxy(createServer((request, response) => {
  const size = /^\/bytes\/(\d+)$/.exec(request.url)?.[1];
  response.writeHead(200, { "content-type": "text/plain" });
  response.end(
    size ? Buffer.alloc(Number(size), "abcdefg") : `${request.method} ${request.url}`,
  );
}));

const commands = {
  /** Takes link JSON, a URI or a hashname. */
  link: (peer) =>
    new Promise((resolve) => {
      const link = mesh.link(peer);
      link.status((isDown) => isDown || resolve(link.hashname));
    }),

  seen: () => mesh.links.map((link) => link.hashname),

  /** As `link`, without waiting. */
  dial: (peer) => mesh.link(peer).hashname,

  useAsRouter: (hashname) => mesh.router(mesh.index[hashname]),

  /** Sends a handshake with a higher `at`, as its keepalive does. */
  sync: (hashname) => mesh.index[hashname].sync(),

  /** Decrypts a message from a linked peer, given in hexadecimal, and checks its sender. */
  async decrypt(hashname, hex) {
    const message = telehash.lob.decode(Buffer.from(hex, "hex"));
    const { json, body } = await mesh.self.decrypt(message);
    return {
      type: json.type,
      text: body.toString(),
      isVerified: await mesh.index[hashname].x.verify(message),
    };
  },

  /** Lets its peers connect and bind wherever they like. */
  allowSockets: () => mesh.sock(),

  /** Sends the text to an address by way of the peer, and gives the first reply. */
  async connect(hashname, address, text) {
    const stream = mesh.index[hashname].connect(address);
    stream.write(Buffer.from(text));
    return String(await once(stream, "data"));
  },

  /** Asks the peer to listen, and echoes what comes there. */
  bind: (hashname, port) =>
    mesh.index[hashname].server({ type: "tcp", port }, (_head, accept) => {
      const stream = accept();
      stream.on("error", () => {}).on("data", (data) => stream.write(data));
    }),

  discover: () => mesh.discover(true),

  ping: (hashname) =>
    new Promise((resolve, reject) => mesh.index[hashname].ping((error, ms) => error ? reject(error) : resolve(ms))),

  /** Writes random bytes, and gives the digests of those and of as many as come back. */
  echo: (hashname, size, writeSize) =>
    new Promise((resolve, reject) => {
      const sent = randomBytes(size);
      const received = [];
      let length = 0;

      const stream = mesh.index[hashname].stream().on("error", reject).on("data", (data) => {
        received.push(data);
        length += data.length;
        if (length < size) return;

        stream.end();
        resolve({ sent: digest(sent), received: digest(Buffer.concat(received)) });
      });

      // It resends only its newest packet, so a lost open with data behind it would be lost for good.
      const waiting = setInterval(() => {
        if (stream._chan.state === "opening") return;

        clearInterval(waiting);
        for (let start = 0; start < size; start += writeSize) {
          stream.write(sent.subarray(start, start + writeSize));
        }
      }, 5);
    }),

  async request(hashname, { body, ...options }) {
    const response = await new Promise((resolve) => {
      const request = mesh.index[hashname].request(options, resolve);
      if (body !== undefined) request.end(Buffer.from(body));
    });
    if (response.statusCode === undefined) throw response;

    const chunks = [];
    await once(response.on("data", (chunk) => chunks.push(chunk)), "end");
    return {
      status: response.statusCode,
      headers: response.headers,
      body: Buffer.concat(chunks).toString(),
    };
  },
};

print({ ...mesh.json(), uri: mesh.uri(), identity: id });

for await (const line of createInterface({ input: process.stdin })) {
  const [name, ...args] = JSON.parse(line);

  Promise.resolve().then(() => commands[name](...args)).then(
    (result) => print({ result }),
    (error) => print({ error: String(error?.stack ?? error) }),
  );
}

process.exit();

async function generateIdentity() {
  const [keys, secrets] = [{}, {}];

  for (const csid of ciphers) {
    const pair = await telehash.e3x.cs[csid].generate();
    keys[csid] = telehash.base32.encode(pair.key);
    secrets[csid] = telehash.base32.encode(pair.secret);
  }

  return { keys, secrets, hashname: telehash.hashname.fromKeys(keys) };
}

function digest(bytes) {
  return createHash("sha256").update(bytes).digest("hex");
}
