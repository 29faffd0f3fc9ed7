import assert from "node:assert/strict";
import { decodeHex, encodeHex } from "../../src/base/bytes.ts";
import {
  formatUriFragment,
  fragmentDigest,
  isUriFragmentOf,
  makeUriFragment,
  readUriFragment,
} from "../../src/wire/uri_fragment.ts";
import digests from "../fixtures/telehash/siphash.json" with { type: "json" };
import uris from "../fixtures/telehash/uris.json" with { type: "json" };

Deno.test("fragment digests equal those of telehash-js", () => {
  for (const { hashname, value, digest } of digests.cases) {
    assert.equal(encodeHex(fragmentDigest(hashname, decodeHex(value))), digest);
  }
});

Deno.test("a fragment from telehash-js fits its maker's hashname, and no other", () => {
  for (const { hashname, value, uri } of uris.fragments) {
    const fragment = readUriFragment(uri)!;

    assert.equal(encodeHex(fragment.value!), value);
    assert.ok(isUriFragmentOf(hashname, fragment));
    assert.ok(!isUriFragmentOf(digests.cases[0].hashname, fragment));
  }
});

Deno.test("the specification's layout is the digest, a dot and the value, of which the value may be left out", () => {
  const { hashname, value, digest } = digests.cases[1];
  const fragment = makeUriFragment(hashname, decodeHex(value));
  const text = formatUriFragment(fragment);

  assert.match(text, /^[a-z2-7]{13}\.[a-z2-7]{13}$/);
  assert.deepEqual(readUriFragment(`link:///#${text.toUpperCase()}`), fragment);
  assert.deepEqual(readUriFragment(`link:///#${text.slice(0, 13)}`), { digest: decodeHex(digest), value: undefined });

  for (const damaged of ["", text.slice(0, 14), text.slice(1), `${text}.aa`, "top"]) {
    assert.equal(readUriFragment(`link:///#${damaged}`), undefined);
  }
});
