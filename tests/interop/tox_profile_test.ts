import assert from "node:assert/strict";
import { decodeText } from "../../src/base/bytes.ts";
import { formatToxId, toxHex } from "../../src/tox/messenger/tox_id.ts";
import { decodeProfile, encodeProfile } from "../../src/tox/save/format.ts";
import { openTox } from "../../tox.ts";
import { callLibrary, LIBTOXCORE_PACKAGES, StockTox, withLength } from "../support/libtoxcore.ts";
import { isolatedTest } from "../support/namespace.ts";
import { temporaryFolder } from "../support/process.ts";
import { EXPECTED, fixture } from "../support/tox_profiles.ts";
import { nativeNacl } from "../support/tox_world.ts";

const ENCRYPTION_BYTES = 80;
const times = (count, describe) => Array.from({ length: count }, (_, index) => describe(index));

/** What libtoxcore reports, in the shape of expected.json. Pending requests are only seen in what it saves. */
function describe(stock) {
  const { friends } = decodeProfile(stock.save(), nativeNacl);

  return {
    toxId: stock.id,
    publicKey: stock.publicKey,
    secretKey: toxHex(stock.read("self_get_secret_key", 32)),
    name: stock.readText("self_get_name"),
    statusMessage: stock.readText("self_get_status_message"),
    userStatus: stock.call("self_get_status"),

    friends: times(stock.call("self_get_friend_list_size"), (friend) => ({
      publicKey: toxHex(stock.read("friend_get_public_key", 32, friend)),
      name: stock.readText("friend_get_name", friend),
      statusMessage: stock.readText("friend_get_status_message", friend),
      userStatus: stock.call("friend_get_status", friend),
      lastSeen: stock.call("friend_get_last_online", friend),
      pendingRequest: describeRequest(friends[friend]),
    })),

    conferences: times(stock.call("conference_get_chatlist_size"), (conference) => ({
      id: toxHex(stock.read("conference_get_id", 32, conference)),
      title: stock.readText("conference_get_title", conference),
      peers: times(stock.call("conference_offline_peer_count", conference), (peer) => ({
        publicKey: toxHex(stock.read("conference_offline_peer_get_public_key", 32, conference, peer)),
        name: stock.readText("conference_offline_peer_get_name", conference, peer),
        lastActive: stock.call("conference_offline_peer_get_last_active", conference, peer),
      })),
    })),
  };
}

function describeRequest({ publicKey, request }) {
  return request ? { message: decodeText(request.text), toxId: formatToxId(publicKey, request.nospam) } : null;
}

function decryptByStock(file, password) {
  const plain = new Uint8Array(file.length - ENCRYPTION_BYTES);
  callLibrary("tox_pass_decrypt", ...withLength(file), ...withLength(password), plain);
  return plain;
}

isolatedTest(import.meta, "libtoxcore finds everything in a profile that we opened and saved", {
  packages: LIBTOXCORE_PACKAGES,
}, async () => {
  using folder = temporaryFolder();

  for (const [name, { password, fromFileBytes: _stored, ...reported }] of Object.entries(EXPECTED)) {
    const path = `${folder.path}/${name}`;
    const original = decodeProfile(password ? decryptByStock(fixture(name), password) : fixture(name), nativeNacl);

    // The recorded nodes are left out so that nothing dials them, and a section of a newer libtoxcore is put in.
    const unknownSections = [{ type: 7, bytes: Uint8Array.of(0x90) }];
    Deno.writeFileSync(path, encodeProfile({ ...original, nodes: [], relays: [], pathNodes: [], unknownSections }));

    await using tox = await openTox({ profile: path, password, listen: [] });
    await tox.save();

    const savedata = password ? decryptByStock(Deno.readFileSync(path), password) : Deno.readFileSync(path);
    using stock = new StockTox({ savedata });

    assert.deepEqual(describe(stock), reported);
    assert.deepEqual(decodeProfile(savedata, nativeNacl).unknownSections, unknownSections);
  }
});
