import assert from "node:assert/strict";
import * as fc from "fast-check";
import json5 from "json5";
import { readPeer } from "../../runtime/endpoint/peer.ts";
import { decodeTrust } from "../../runtime/home/trust_format.ts";
import { decodeUserText, parseUserJson } from "../../runtime/platform/files/user_file.ts";
import { parseListenUrl } from "../../runtime/text/listen_url.ts";
import { findRepeatedKey } from "../../runtime/text/repeated_key.ts";
import { decodeText, encodeText } from "../../src/base/bytes.ts";
import { MeshError } from "../../src/base/errors.ts";
import { ROOT } from "../support/cli.ts";
import { damaged, fuzz } from "../support/fuzz.ts";

const fixture = (name: string) => Deno.readFileSync(`${ROOT}tests/fixtures/home-1/${name}`);

const { invite, hashname } = JSON.parse(decodeText(fixture("expected.json")));
const SECRET = /invite=(\w+)/.exec(invite)[1];
const TRUST = JSON.parse(decodeText(fixture("client/trust.json")));

/** A refusal is one line, of a kind that we throw on purpose, without the secret. */
async function worksOrExplains(attempt: () => unknown) {
  try {
    await attempt();
  } catch (error) {
    assert.ok([SyntaxError, RangeError, MeshError].includes(error.constructor), error.stack);
    assert.doesNotMatch(error.message, new RegExp(`\n|${SECRET}`));
  }
}

fuzz(
  "a damaged trust file is read or refused",
  damaged([fixture("server/trust.json"), fixture("client/trust.json")]),
  (bytes) => worksOrExplains(async () => decodeTrust(await parseUserJson(decodeUserText(bytes), "the file"))),
);

fuzz(
  "a damaged PEER is read or refused",
  damaged([invite, hashname, "office", JSON.stringify(TRUST.peers[hashname])].map(encodeText), 200),
  (bytes) => worksOrExplains(() => readPeer(decodeText(bytes), TRUST)),
);

fuzz(
  "a damaged listen URL is read or refused",
  damaged(["udp://127.0.0.1:42424", "wss://[::1]:443"].map(encodeText), 40),
  (bytes) => worksOrExplains(() => parseListenUrl(decodeText(bytes))),
);

fuzz("no key is taken for repeated in JSON or JSON5 that was written from a value", fc.jsonValue(), (value) => {
  assert.equal(findRepeatedKey(JSON.stringify(value)), undefined);
  assert.equal(findRepeatedKey(json5.stringify(value, null, 1)), undefined);
});
