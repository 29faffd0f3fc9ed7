import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { readUserJson } from "../../../../runtime/platform/files/user_file.ts";
import { temporaryFolder } from "../../../support/process.ts";

const TEXT = '{\n  "name": "büro", // the office\n  /* ports */ "ports": [22, 80,],\n}\n';
const VALUE = { name: "büro", ports: [22, 80] };

async function read(content: string | Uint8Array) {
  using folder = temporaryFolder();
  Deno.writeFileSync(`${folder.path}/file.json5`, Buffer.from(content));
  return await readUserJson(`${folder.path}/file.json5`);
}

Deno.test("a file reads the same in every Unicode encoding and with every line end", async () => {
  for (const lineEnd of ["\n", "\r\n", "\r", "\r\r\n"]) {
    for (const mark of ["", "\uFEFF"]) {
      const text = mark + TEXT.replaceAll("\n", lineEnd);

      assert.deepEqual(await read(text), VALUE);
      assert.deepEqual(await read(Buffer.from(text, "utf16le")), VALUE);
      assert.deepEqual(await read(Buffer.from(text, "utf16le").swap16()), VALUE);
    }
  }
});

Deno.test("a Markdown fence, and spaces around a pasted value, are left out", async () => {
  assert.deepEqual(await read("```json5\n" + TEXT.replace("büro", " büro ") + "```\n"), VALUE);
});

Deno.test("what cannot be read for certain is refused, with the file, the line and the cause", async () => {
  await assert.rejects(read(Buffer.from(TEXT, "latin1")), /file.json5: line 2 is not UTF-8 text/);
  await assert.rejects(read("{\n a: 1\n b: 2 }"), /line 3, column 2: unexpected b. Look for a missing comma/);
  await assert.rejects(read("{ a: “x” }"), /typographic quote/);
  await assert.rejects(read('{ a: "x"'), /ends too early/);
  await assert.rejects(read('{ a: 1,\n b: { a: 2 },\n "a": 3 }'), /line 3: "a" is given twice/);
  await assert.rejects(read(" \n"), /it is empty/);
  await assert.rejects(readUserJson("/dev/zero"), /larger than/);
});

Deno.test("a key inside a string, a comment or another object is no repetition", async () => {
  const text = `{ a: "a: {", /* a: 1 */ b: [{ a: 1 }, { a: 2 }], // b: 2\n c: 'it\\'s "c": //' }`;
  assert.deepEqual(await read(text), { a: "a: {", b: [{ a: 1 }, { a: 2 }], c: `it's "c": //` });
});

Deno.test("a syntax error does not repeat the secret beside it", async () => {
  await assert.rejects(read('{"secrets": {"3a": topsecretvalue}}'), (error) => !error.message.includes("secretvalue"));
});
