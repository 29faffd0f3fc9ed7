import assert from "node:assert/strict";
import { dirname, join } from "node:path";
import { copyCheckout } from "./support/checkout.ts";
import { ROOT } from "./support/cli.ts";
import { connect, isolatedTest, Namespace } from "./support/namespace.ts";
import { mustRun, start, temporaryFolder } from "./support/process.ts";
import { SSH, startSshServer } from "./support/ssh_server.ts";
import { systemTest } from "./support/system.ts";

const README = Deno.readTextFileSync(`${ROOT}README.md`);

/** The first code block in this language. */
function block(language: string): string {
  return new RegExp(`^\`\`\`${language}\n(.*?)^\`\`\``, "ms").exec(README)[1];
}

systemTest(
  "the README's commands install hashmesh and reach another machine's ssh",
  { ...SSH, root: true },
  async () => {
    using folder = temporaryFolder();
    const [clone, prefix] = [`${folder.path}/clone`, `${folder.path}/prefix`];
    await copyCheckout(clone);

    // The one command that is left out is the one that is running this.
    const setUp = block("sh").replace(/^npx -y deno task test .*$/m, "");
    assert.notEqual(setUp, block("sh"));

    const env = { npm_config_prefix: prefix, npm_config_prefer_offline: "true", npm_config_audit: "false" };
    await mustRun(["sh", "-ec", setUp], { cwd: clone, env, timeoutMs: 300_000 });

    await using server = await Namespace.create();
    await using laptop = await Namespace.create();
    await connect({ namespace: server, address: "10.0.0.1/24" }, { namespace: laptop, address: "10.0.0.2/24" });
    await using sshd = await startSshServer(folder.path, { namespace: server });

    function type(line: string) {
      const [, machine, command] = /^(\w+)\$ (.*)/.exec(line);
      const env = { PATH: `${prefix}/bin:${Deno.env.get("PATH")}`, HASHMESH_HOME: `${folder.path}/${machine}` };
      return start(["sh", "-c", `exec ${command}`], { namespace: { server, laptop }[machine], env, cwd: folder.path });
    }

    const [shareLine, shownInvite, forwardLine, shownListening, sshLine] = block("console").split("\n");

    await using share = type(shareLine);
    const invite = await share.line();
    assert.ok(invite.startsWith(shownInvite.replace("192.0.2.7", "10.0.0.1").replace("...", "")), invite);

    await using forward = type(forwardLine);
    await forward.write(`${invite}\n`);
    assert.equal(await forward.line(), shownListening);

    await using ssh = type(`${sshLine.replace("ssh", sshd.ssh.join(" "))} ip -brief address show eth0`);
    assert.match((await ssh.exit()).stdout, /10\.0\.0\.1/);
  },
);

isolatedTest(import.meta, "the README's program runs, and is well typed", {}, async () => {
  using folder = temporaryFolder();
  Deno.writeTextFileSync(`${folder.path}/program.ts`, block("ts"));

  const command = [Deno.execPath(), "run", "-A", "--check", "--config", `${ROOT}deno.json`, "program.ts"];
  assert.equal(await mustRun(command, { cwd: folder.path, timeoutMs: 120_000 }), "hello\n");
});

Deno.test("every link and source path in the README and the manual leads somewhere", () => {
  const pages = ["README.md", ...[...Deno.readDirSync(`${ROOT}docs`)].map(({ name }) => `docs/${name}`)];
  const broken = [];

  function leadsSomewhere(file: string, anchor?: string): boolean {
    try {
      if (anchor === undefined) return Boolean(Deno.statSync(ROOT + file));

      const headings = Deno.readTextFileSync(ROOT + file).match(/(?<=^#+ ).*/gm);
      return headings.some((text) => text.toLowerCase().replace(/[^\w -]/g, "").replaceAll(" ", "-") === anchor);
    } catch {
      return false;
    }
  }

  for (const page of pages) {
    const text = Deno.readTextFileSync(ROOT + page);

    for (const [link, file, anchor] of text.matchAll(/\]\((?!\w+:)([^)#]*)(?:#([^)]+))?\)/g)) {
      if (!leadsSomewhere(file ? join(dirname(page), file) : page, anchor)) broken.push(`${page}: ${link}`);
    }

    for (
      const [, file] of text.matchAll(
        /`((?:src|runtime|cli|channels|transports|tests|bench|examples)\/[\w/]*(?:\.ts|\/))`/g,
      )
    ) {
      if (!leadsSomewhere(file)) broken.push(`${page}: ${file}`);
    }
  }

  assert.deepEqual(broken, []);
  assert.deepEqual(pages.slice(1).filter((page) => !README.includes(`(${page})`)), []);
});
