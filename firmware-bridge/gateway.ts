/** Puts boards on serial lines on a mesh. It has no key of theirs; transports/gateway.ts is its other end. */

import { encodeText, equalBytes } from "../src/bytes.ts";
import { sha256 } from "../src/crypto/hash.ts";
import type { AdmissionRule } from "../src/mesh/admission.ts";
import type { Link } from "../src/mesh/link.ts";
import type { Mesh } from "../src/mesh/mesh.ts";
import { encodeBase32, readBase32 } from "../src/wire/base32.ts";
import { mapKeys } from "../src/wire/hashname.ts";
import type { Path } from "../src/wire/path.ts";
import { formatLinkUri } from "../src/wire/uri.ts";
import {
  FROM_BOARD_CHANNEL_TYPE,
  GATEWAY,
  type GatewayPath,
  TICKET_BYTES,
  TO_BOARD_CHANNEL_TYPE,
} from "../transports/gateway.ts";
import { BITS_PER_BYTE, type SerialPort } from "../transports/serial/port.ts";
import { AttachedBoard } from "./attached_board.ts";

/** What a ticket grants. No shared service can have this name. */
const BOARDS_SERVICE = "hashmesh:boards";

/** What the gateway knows of a board that has answered. */
export interface BoardFacts {
  readonly hashname: string;
  readonly owner: string | undefined;

  /** Holds the board's invite. `paths` are those that lead to the gateway. */
  uri(paths: Path[]): string;
}

/** A mesh has at most one. */
export class Gateway {
  readonly #mesh: Mesh;
  readonly #ticket: Uint8Array;
  readonly #boards = new Set<AttachedBoard<Link>>();

  constructor(mesh: Mesh) {
    const [secret] = Object.entries(mesh.identity.secrets).sort().reverse().map(([, key]) => key);

    // Derived, so that a URI outlives a restart, and nothing is stored for those who come with it.
    this.#ticket = sha256(encodeText("hashmesh gateway ticket"), secret).subarray(0, TICKET_BYTES);
    this.#mesh = mesh;
    mesh.admission.rules.add(this.#admit);

    mesh.handleUnreliable(TO_BOARD_CHANNEL_TYPE, (link, _channel, { head, body }) => {
      if (!link.mayUse(BOARDS_SERVICE)) return mesh.drops.count("no_ticket");

      // A line may claim any key, so each that claims this one gets the packet, and none can take it from another.
      const boards = [...this.#boards].filter(({ hashname }) => hashname !== undefined && hashname === head.board);
      if (boards.length === 0) mesh.drops.count("unknown_board");
      for (const board of boards) board.send(link, body);
    });
  }

  /**
   * Serves the board on this port until the returned function is called.
   * `onChange` runs when the board first answers, and when it has a new identity or owner.
   */
  attach(port: SerialPort, onChange: (facts: BoardFacts) => void): () => void {
    const { environment: { clock }, drops } = this.#mesh;

    const board: AttachedBoard<Link> = new AttachedBoard({ clock, drops, port }, {
      onChange: () => onChange(this.#factsOf(board, port)),
      deliver: (link, packet) => {
        // The link that a process had when it made its handshake may since have been replaced.
        const current = link.isClosed ? this.#mesh.links.get(link.name) : link;
        current?.notify({ type: FROM_BOARD_CHANNEL_TYPE, board: board.hashname }, packet);
      },
    });

    this.#boards.add(board);

    return () => {
      this.#boards.delete(board);
      board.close();
    };
  }

  readonly #admit: AdmissionRule = ({ messages }) => {
    const ticket = readBase32(messages.get(GATEWAY)?.json?.ticket, TICKET_BYTES);
    return ticket && equalBytes(ticket, this.#ticket) && this.#boards.size > 0 ? [BOARDS_SERVICE] : undefined;
  };

  #factsOf({ hashname, hello }: AttachedBoard<Link>, port: SerialPort): BoardFacts {
    const { key, invite, owner } = hello!;

    const uri = (paths: Path[]): string => {
      const path: GatewayPath = {
        type: GATEWAY,
        keys: mapKeys(this.#mesh.keys, encodeBase32),
        paths,
        ticket: encodeBase32(this.#ticket),
        baud: port.bytesPerSecond * BITS_PER_BYTE,
      };

      return formatLinkUri({ keys: { "3a": key }, paths: [path], secret: invite });
    };

    return { hashname: hashname!, owner, uri };
  }
}
