/** How to open a mesh. The command line's common options have the same keys. */
export interface MeshOptions {
  /** The folder for keys, invites and grants. Default: `$HASHMESH_HOME`, or the platform's state folder. */
  home?: string;

  /** The path of a telehash identity file, to use in place of the home's keys. */
  identity?: string;

  /** Where to listen, such as `udp://0.0.0.0:42424`. Default: all addresses, on port 42424 if it is free. */
  listen?: string[];

  /** How long `link` tries before it gives up. Default: 30 seconds. */
  timeoutMs?: number;

  /** Nodes of a Tox network, as `HOST:PORT:KEY`. In one, peers find each other wherever they are, and by hashname. */
  toxNodes?: string[];

  /** Tox TCP relays, as `HOST:PORT:KEY`, for where UDP is blocked or no hole can be punched. */
  toxRelays?: string[];

  /** `socks5://IP:PORT` or `http://IP:PORT`. Tox then uses only relays, and only through this proxy. */
  toxProxy?: string;

  /** Joins the public Tox network, by the list of nodes that the Tox project publishes. */
  public?: boolean;

  /** `HOST:PORT` at which to serve `/metrics` for Prometheus. */
  metrics?: string;
}
