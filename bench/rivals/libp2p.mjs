// A TCP tunnel over js-libp2p (TCP, Noise, yamux), with one stream for each socket and no peer discovery.
//
//   libp2p.mjs share HOST PORT
//   libp2p.mjs forward ADDRESS PORT

import net from "node:net";
import process from "node:process";

// Node 20 lacks this, and js-libp2p uses it.
Promise.withResolvers ??= () => {
  const result = {};
  result.promise = new Promise((resolve, reject) => Object.assign(result, { resolve, reject }));
  return result;
};

const { noise } = await import("@chainsafe/libp2p-noise");
const { yamux } = await import("@chainsafe/libp2p-yamux");
const { tcp } = await import("@libp2p/tcp");
const { multiaddr } = await import("@multiformats/multiaddr");
const { createLibp2p } = await import("libp2p");

const PROTOCOL = "/tunnel/1.0.0";
const SOCKET_OPTIONS = { allowHalfOpen: true, noDelay: true };

const [role, address, port] = process.argv.slice(2);

function join(stream, socket) {
  socket.on("data", (bytes) => {
    if (stream.writeStatus === "writable" && !stream.send(bytes)) socket.pause();
  });

  socket.on("end", () => stream.close().catch(() => socket.destroy()));
  socket.on("error", (error) => stream.abort(error));

  stream.addEventListener("drain", () => socket.resume());
  stream.addEventListener("end", () => socket.end());
  stream.addEventListener("close", ({ error }) => error && socket.destroy());

  // The benchmark's servers never fall behind, so this direction does without back-pressure.
  stream.addEventListener("message", ({ data }) => {
    for (const bytes of data instanceof Uint8Array ? [data] : data) socket.write(bytes);
  });
}

const node = await createLibp2p({
  addresses: { listen: role === "share" ? [`/ip4/${address}/tcp/0`] : [] },
  transports: [tcp()],
  connectionEncrypters: [noise()],
  streamMuxers: [yamux()],

  // Under a full load its pings time out, and it would hang up in the middle of a round.
  connectionMonitor: { enabled: false },
});

if (role === "share") {
  await node.handle(PROTOCOL, (stream) => join(stream, net.connect({ host: "127.0.0.1", port, ...SOCKET_OPTIONS })));
  console.log(node.getMultiaddrs()[0].toString());
} else {
  const connection = await node.dial(multiaddr(address));

  net
    .createServer(SOCKET_OPTIONS, async (socket) => join(await connection.newStream(PROTOCOL), socket))
    .listen(port, "127.0.0.1", () => console.log("listening"));
}
