import { userInfo } from "node:os";
import { mustRun, type ProcessOptions, start } from "./process.ts";

export const SSH = { packages: ["openssh-client", "openssh-server"] };

/** Starts sshd on port 22, and gives the ssh options that log in to it. */
export async function startSshServer(folder: string, processOptions?: ProcessOptions) {
  for (const key of ["host", "user"]) {
    await mustRun(["ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", `${folder}/${key}`]);
  }

  // Debian's sshd insists on this folder, which only its service makes.
  Deno.mkdirSync("/run/sshd", { recursive: true });

  const settings = [`AuthorizedKeysFile=${folder}/user.pub`, "StrictModes=no", "PidFile=none", "UsePAM=yes"];
  const server = start([
    "/usr/sbin/sshd",
    "-De",
    "-f/dev/null",
    `-h${folder}/host`,
    ...settings.map((text) => `-o${text}`),
  ], processOptions);
  await server.line(/Server listening/, "stderr");

  const options = ["BatchMode=yes", "StrictHostKeyChecking=no", "UserKnownHostsFile=/dev/null", "IdentityAgent=none"];
  const ssh = [
    "ssh",
    "-F/dev/null",
    `-i${folder}/user`,
    `-l${userInfo().username}`,
    ...options.map((text) => `-o${text}`),
  ];

  return Object.assign(server, { ssh });
}
