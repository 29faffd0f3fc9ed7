import assert from "node:assert/strict";
import { Downloads, safeFileName } from "../../../runtime/messenger/downloads.ts";
import { assertSameBytes, pattern, streamOf } from "../../support/messengers.ts";
import { temporaryFolder } from "../../support/process.ts";

const CONTENT = pattern(1000);

/** An offer whose stream fails once it has given the content up to `breaksAt`. */
function offer(name: string, breaksAt = Infinity) {
  async function* chunks(offset) {
    yield* streamOf(CONTENT.subarray(offset, Math.min(breaksAt, CONTENT.length)));
    if (breaksAt < Infinity) throw new Error("cut off");
  }

  const accept = ({ offset }) => ReadableStream.from(chunks(offset));
  return { name, size: CONTENT.length, id: new Uint8Array(32), accept, cancel() {} };
}

Deno.test("an offered name loses its folders, and whatever a terminal or a system would act on", () => {
  const names = {
    "report 2.pdf": "report 2.pdf",
    "../../etc/passwd": "passwd",
    "C:\\Users\\me\\a.txt": "a.txt",
    "..": "file",
    "": "file",
    ".bashrc": "bashrc",
    "-rf": "rf",
    "a\x1b[2J\0\n.txt": "a_[2J__.txt",
    "gpj.\u202eexe": "gpj._exe",
    "NUL.txt": "_NUL.txt",
    "a.txt:stream. ": "a.txt_stream",
    [`${"é".repeat(125)}.jpg`]: `${"é".repeat(100)}.jpg`,
  };

  for (const [offered, safe] of Object.entries(names)) assert.equal(safeFileName(offered), safe);
});

Deno.test("a download replaces no file, and follows no link", async () => {
  using folder = temporaryFolder();
  const inbox = `${folder.path}/inbox`;
  const downloads = new Downloads(inbox);

  Deno.writeTextFileSync(`${inbox}/a.txt`, "mine");
  Deno.symlinkSync(`${folder.path}/outside`, `${inbox}/a (2).txt`);
  const paths = await Promise.all([1, 2].map(() => downloads.save("key", offer("../a.txt"), () => {})));

  assert.deepEqual(paths, [`${inbox}/a (3).txt`, `${inbox}/a (4).txt`]);
  assert.equal(Deno.readTextFileSync(`${inbox}/a.txt`), "mine");
  assert.deepEqual([...Deno.readDirSync(folder.path)].map(({ name }) => name), ["inbox"]);
});

Deno.test("a partial file is taken up by its sender only, and has no name until it is whole", async () => {
  using folder = temporaryFolder();
  const downloads = new Downloads(folder.path);
  const offsets = [];
  const save = (key, file) => downloads.save(key, file, (offset) => offsets.push(offset));

  await assert.rejects(save("alice", offer("a", 400)), /cut off/);
  assert.match([...Deno.readDirSync(folder.path)].map(({ name }) => name).join(), /^\.hashmesh-\w+\.part$/);

  await save("bob", offer("a"));
  await assert.rejects(save("alice", offer("a", 1000)), /cut off/);
  assertSameBytes(Deno.readFileSync(await save("alice", offer("a"))), CONTENT);

  assert.deepEqual(offsets, [0, 0, 400, 999]);
  assert.deepEqual([...Deno.readDirSync(folder.path)].map(({ name }) => name).sort(), ["a", "a (2)"]);
});

Deno.test("offers that bring no byte leave nothing in the folder", async () => {
  using folder = temporaryFolder();

  await assert.rejects(new Downloads(folder.path).save("key", offer("a", 0), () => {}), /cut off/);
  assert.deepEqual([...Deno.readDirSync(folder.path)], []);
});

Deno.test("a friend whose offers outrun the disk is refused, and another is not", async () => {
  using folder = temporaryFolder();
  const downloads = new Downloads(folder.path);
  const save = (key, file) => downloads.save(key, file, () => {}).then(() => "saved", ({ message }) => message);

  const flood = Array.from({ length: 300 }, () => save("alice", offer("a", 0)));
  assert.equal(await save("bob", offer("b")), "saved");

  const outcomes = await Promise.all(flood);
  assert.equal(outcomes.filter((outcome) => /256 of this friend's/.test(outcome)).length, 44);
  assert.equal(await save("alice", offer("a")), "saved");
});
