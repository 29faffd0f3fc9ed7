import assert from "node:assert/strict";
import { AddressRange, ExitRefusal } from "../../../channels/sock/exit.ts";
import { exitService } from "../../../runtime/services/exit.ts";
import { NO_BYTES } from "../../../src/base/bytes.ts";
import { Signal } from "../../../src/base/signal.ts";

/** What an exit with this range tells a peer that asks for the destination. */
function refusalOf(range, dst, targets = {}) {
  const mesh = { admission: { opens: () => true, narrowed: new Signal() } };
  const link = { mesh, access: { grants: [{ services: ["exit"], source: "allow", targets }] } };

  return new Promise((fail) => {
    const offer = (_name, handler) => handler({ fail }, link, { head: { dst }, body: NO_BYTES });
    exitService([new AddressRange(range)]).offer({ mesh, services: { exits: { offer } } });
  });
}

Deno.test("an exit dials an address only if it is in a range, also when it is given by name", async () => {
  // The port is ours but takes no connections, so that an address that is dialled shows as refused.
  const listener = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  using client = await Deno.connect(listener.addr);
  using _server = await listener.accept();
  const { port } = client.localAddr;
  listener.close();

  assert.equal(await refusalOf("127.0.0.1", { ip: "127.0.0.1", port }), ExitRefusal.refused);
  assert.equal(await refusalOf("127.0.0.2", { ip: "127.0.0.1", port }), ExitRefusal.outside);
  assert.equal(await refusalOf("127.0.0.2", { host: "localhost", port }), ExitRefusal.outside);

  // A grant from when more was shared reaches no further than what is shared now.
  assert.equal(await refusalOf("127.0.0.2", { ip: "127.0.0.1", port }, { exit: "127.0.0.0/8" }), ExitRefusal.outside);
});
