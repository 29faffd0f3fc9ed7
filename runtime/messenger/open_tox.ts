/** Joins the messenger to real sockets and to its profile. */

import { formatAddress } from "../../src/base/address.ts";
import { encodeHex } from "../../src/base/bytes.ts";
import { Alarm } from "../../src/base/clock.ts";
import type { Environment } from "../../src/base/environment.ts";
import { messageOf } from "../../src/base/errors.ts";
import { plainText } from "../../src/base/text.ts";
import type { Tox, ToxEvents } from "../../src/tox/messenger/api.ts";
import { Messenger } from "../../src/tox/messenger/messenger.ts";
import { ToxNode } from "../../src/tox/node.ts";
import type { NodeInfo } from "../../src/tox/packed_node.ts";
import { generateProfile, type Profile } from "../../src/tox/save/profile.ts";
import { resolveToxNodes, type ToxNodes } from "../features/tox/nodes.ts";
import { addSeeds, bindSockets, nodeSettings, parseUdpUrl, type ToxOptions } from "../features/tox/setup.ts";
import { systemEnvironment } from "../platform/environment.ts";
import { systemNetwork } from "../platform/network.ts";
import { parseToxNode } from "../text/tox_node.ts";
import { ProfileFile } from "./profile_file.ts";

const SAVE_DELAY_MS = 1000;
const SAVE_RETRY_MS = 30_000;

/** This many nodes of each kind are kept in the profile and tried at the next start. */
const MAX_SAVED_NODES = 64;

/** Opens a profile and goes online. Rejects with ToxProfileError if the profile cannot be used. */
export function openTox(options: ToxOptions = {}): Promise<Tox> {
  return SystemTox.open(options);
}

/** The command line also uses the members that `Tox` does not promise. */
export class SystemTox extends Messenger implements Tox {
  readonly node: ToxNode;

  /** This is false if there was no node or relay to start from. */
  hasSeeds = false;

  readonly #file: ProfileFile | undefined;
  readonly #saveAlarm: Alarm;
  #isChanged = false;
  #isClosed = false;

  private constructor(environment: Environment, node: ToxNode, profile: Profile, file: ProfileFile | undefined) {
    super({
      environment,
      profile,
      node,
      drops: node.drops,
      onChange: () => this.#noteChange(),
      onError: printError,
      onUnheard: printMessage,
    });

    this.node = node;
    this.#file = file;
    this.#saveAlarm = new Alarm(environment.clock, () => this.#saveInBackground());
  }

  /** `outerProxy` is the command's `--proxy`, which leaves UDP alone. */
  static async open(options: ToxOptions, outerProxy?: string): Promise<SystemTox> {
    const { proxy, usesUdp, lanDiscovery } = nodeSettings(options);
    const addresses = usesUdp ? options.listen?.map(parseUdpUrl) : [];
    const [environment, network] = await Promise.all([systemEnvironment(), systemNetwork({ proxy: outerProxy })]);

    using undo = new DisposableStack();
    const file = options.profile === undefined
      ? undefined
      : undo.use(new ProfileFile(options.profile, options.password, environment));
    const profile = file?.claim() ?? generateProfile(environment);

    const { given, saved } = await findSeeds(options, profile);

    const node = new ToxNode({ environment, network, keys: profile.keys, proxy, lanDiscovery });
    undo.defer(() => node.close());
    bindSockets(node, network, addresses, lanDiscovery);

    const tox = new SystemTox(environment, node, profile, file);
    const needsRelay = addresses?.length === 0;

    tox.hasSeeds = [given, saved].some(({ nodes, relays }) => nodes.length + relays.length > 0);
    addSeeds(node, saved, { needsRelay: needsRelay && given.relays.length === 0, isSaved: true });
    addSeeds(node, given, { needsRelay });

    undo.move();
    return tox;
  }

  get isConnected(): boolean {
    return this.node.isConnected;
  }

  save(): Promise<void> {
    return Promise.try(() => this.#write());
  }

  close(): Promise<void> {
    return Promise.try(() => {
      if (this.#isClosed) return;

      try {
        this.stop();
        if (this.#isChanged) this.#write();
      } finally {
        this.#isClosed = true;
        this.#saveAlarm.stop();
        this.node.close();
        this.#file?.[Symbol.dispose]();
      }
    });
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  #noteChange(): void {
    if (this.#isChanged || this.#isClosed) return;

    this.#isChanged = true;
    this.#saveAlarm.setAfter(SAVE_DELAY_MS);
  }

  #saveInBackground(): void {
    try {
      this.#write();
    } catch (error) {
      this.#saveAlarm.setAfter(SAVE_RETRY_MS);
      this.reportError(error);
    }
  }

  /** Nodes that answer go first. The old ones stay behind them, as a run without a network learns none. */
  #write(): void {
    if (this.#isClosed) return;

    const profile = this.toProfile();
    const known = this.node.knownNodes();
    const relays = [...this.node.knownRelays().map((relay) => ({ ...relay, tcp: true })), ...profile.relays];

    this.#file?.write({
      ...profile,
      nodes: distinct([...known, ...profile.nodes]),
      pathNodes: distinct([...known, ...profile.pathNodes]),
      relays: distinct(relays),
    });

    this.#isChanged = false;
    this.#saveAlarm.stop();
  }
}

function printError(error: unknown): void {
  console.error(`Tox: ${plainText(messageOf(error))}`);
}

function printMessage({ friend, text }: ToxEvents["message"]): void {
  console.error(`Tox: message from ${friend.publicKey}: ${plainText(text, Infinity)}`);
}

/** The saved nodes must do when a name server or the public list is down. */
async function findSeeds(options: ToxOptions, profile: Profile): Promise<{ given: ToxNodes; saved: ToxNodes }> {
  const { nodes = [], relays = [] } = options;
  const savedNodes = distinct([...profile.nodes, ...profile.pathNodes]);
  const savedRelays = distinct(profile.relays);
  for (const text of [...nodes, ...relays]) parseToxNode(text);

  const given = await resolveToxNodes(options).catch((error): ToxNodes => {
    if (savedNodes.length === 0) throw error;

    printError(error);
    return { nodes: [], relays: [] };
  });

  // A profile has its newest address of a node first, and it is the last one added that serves as an onion hop.
  return { given, saved: { nodes: savedNodes.toReversed(), relays: savedRelays } };
}

/** Keeps the first node of each key and address, up to the number that a profile holds. */
function distinct<Node extends NodeInfo>(nodes: Node[]): Node[] {
  const groups = Map.groupBy(nodes, ({ publicKey, address }) => `${encodeHex(publicKey)} ${formatAddress(address)}`);
  return [...groups.values()].slice(0, MAX_SAVED_NODES).map(([first]) => first);
}
