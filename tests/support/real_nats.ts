/** A small internet of network namespaces, with homes behind nftables NATs. None has a route to anywhere else. */

import { connect, Namespace } from "./namespace.ts";

export type RealNatKind = "port-restricted" | "symmetric" | "udp-blocked";

/** miniupnpd refuses to work from any of the ranges that are set aside for tests. */
const OUTER_PREFIX = "11.0";

export interface RealNat {
  readonly namespace: Namespace;
  readonly outerIp: string;

  /** Adds a machine to its LAN. */
  host(): Promise<Namespace>;
}

export class Internet {
  readonly #stack = new AsyncDisposableStack();
  #count = 0;

  /** Forwards between all that is attached. */
  core!: Namespace;

  static async create(): Promise<Internet> {
    const internet = new Internet();
    internet.core = await internet.#namespace();
    await internet.core.shell("echo 1 > /proc/sys/net/ipv4/ip_forward");
    return internet;
  }

  /** A machine with a public address on `wan`. */
  async host(): Promise<Namespace & { ip: string }> {
    const number = ++this.#count;
    const [gateway, ip] = [1, 2].map((last) => `${OUTER_PREFIX}.${number}.${last}`);
    const namespace = await this.#namespace();

    await connect(
      { namespace: this.core, device: `to${number}`, address: `${gateway}/24` },
      { namespace, device: "wan", address: `${ip}/24`, gateway },
    );

    return Object.assign(namespace, { ip });
  }

  /** As home routers do, it drops what comes unasked. The empty chains are for miniupnpd. */
  async nat(kind: RealNatKind): Promise<RealNat> {
    const namespace = await this.host();
    const lan = `192.168.${namespace.ip.split(".")[2]}`;
    let hostCount = 1;

    await namespace.shell(`
      echo 1 > /proc/sys/net/ipv4/ip_forward
      ip link add lan type bridge
      ip address add ${lan}.1/24 dev lan
      ip link set lan up

      nft 'table inet filter {
        chain miniupnpd {}
        chain prerouting_miniupnpd {}
        chain postrouting_miniupnpd {}
        chain input { type filter hook input priority 0; iifname "wan" drop; }
        chain forward {
          type filter hook forward priority 0;
          ${kind === "udp-blocked" ? 'oifname "wan" meta l4proto udp drop' : ""}
        }
        chain prerouting { type nat hook prerouting priority -100; jump prerouting_miniupnpd; }
        chain postrouting {
          type nat hook postrouting priority 100;
          jump postrouting_miniupnpd
          oifname "wan" masquerade ${kind === "symmetric" ? "fully-random" : ""}
        }
      }'
    `);

    const host = async () => {
      const number = ++hostCount;
      const inner = await this.#namespace();

      await connect(
        { namespace, device: `port${number}` },
        { namespace: inner, address: `${lan}.${number}/24`, gateway: `${lan}.1` },
      );
      await namespace.shell(`ip link set port${number} master lan`);
      return inner;
    };

    return { namespace, outerIp: namespace.ip, host };
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.#stack.disposeAsync();
  }

  async #namespace(): Promise<Namespace> {
    return this.#stack.use(await Namespace.create());
  }
}
