// A TCP tunnel over hyperdht, with one connection for each socket as its own tunnel tools have it.
//
//   hyperdht.mjs bootstrap HOST
//   hyperdht.mjs share HOST PORT
//   hyperdht.mjs forward HOST PORT KEY

import { Buffer } from "node:buffer";
import net from "node:net";
import process from "node:process";
import DHT from "hyperdht";

const BOOTSTRAP_PORT = 30001;
const SOCKET_OPTIONS = { allowHalfOpen: true, noDelay: true };

const [role, host, port, key] = process.argv.slice(2);

// Always our own node: without this option hyperdht dials its public ones.
const bootstrap = [{ host, port: BOOTSTRAP_PORT }];

function join(left, right) {
  left.on("error", () => right.destroy());
  right.on("error", () => left.destroy());
  left.pipe(right).pipe(left);
}

if (role === "bootstrap") {
  await DHT.bootstrapper(BOOTSTRAP_PORT, host).fullyBootstrapped();
  for (let count = 0; count < 3; count++) {
    await new DHT({ bootstrap, ephemeral: false, firewalled: false }).fullyBootstrapped();
  }

  console.log("ready");
} else if (role === "share") {
  const server = new DHT({ bootstrap, firewalled: false }).createServer({ reusableSocket: true }, (stream) => {
    join(stream, net.connect({ host: "127.0.0.1", port, ...SOCKET_OPTIONS }));
  });

  await server.listen(DHT.keyPair());
  console.log(server.publicKey.toString("hex"));
} else {
  const node = new DHT({ bootstrap, firewalled: false });
  await node.fullyBootstrapped();

  net
    .createServer(
      SOCKET_OPTIONS,
      (socket) => join(socket, node.connect(Buffer.from(key, "hex"), { reusableSocket: true })),
    )
    .listen(port, "127.0.0.1", () => console.log("listening"));
}
