/** The parts of libtoxcore's C interface that the tests use, and the shape of its callbacks. */

const TYPES: Record<string, Deno.NativeResultType> = {
  p: "pointer",
  b: "buffer",
  f: "function",
  B: "bool",
  "1": "u8",
  "2": "u16",
  "4": "u32",
  "8": "u64",
  v: "void",
};

/** Parameters, then the result, in the letters of TYPES. A trailing "!" stands for the pointer to an error code. */
export const SIGNATURES: Record<string, string> = {
  tox_options_new: "!>p",
  tox_options_free: "p>v",
  tox_options_set_ipv6_enabled: "pB>v",
  tox_options_set_udp_enabled: "pB>v",
  tox_options_set_local_discovery_enabled: "pB>v",
  tox_options_set_hole_punching_enabled: "pB>v",
  tox_options_set_start_port: "p2>v",
  tox_options_set_end_port: "p2>v",
  tox_options_set_tcp_port: "p2>v",
  tox_options_set_savedata_type: "p4>v",
  tox_options_set_savedata_data: "pb8>v",
  tox_new: "p!>p",
  tox_kill: "p>v",
  tox_iterate: "pp>v",
  tox_iteration_interval: "p>4",
  tox_get_savedata_size: "p>8",
  tox_get_savedata: "pb>v",
  tox_pass_encrypt: "b8b8b!>B",
  tox_pass_decrypt: "b8b8b!>B",
  tox_bootstrap: "pb2b!>B",
  tox_add_tcp_relay: "pb2b!>B",
  tox_self_get_connection_status: "p>4",
  tox_self_get_address: "pb>v",
  tox_self_get_secret_key: "pb>v",
  tox_self_get_dht_id: "pb>v",
  tox_self_get_udp_port: "p!>2",
  tox_self_set_name: "pb8!>B",
  tox_self_get_name_size: "p>8",
  tox_self_get_name: "pb>v",
  tox_self_set_status_message: "pb8!>B",
  tox_self_get_status_message_size: "p>8",
  tox_self_get_status_message: "pb>v",
  tox_self_set_status: "p4>v",
  tox_self_get_status: "p>4",
  tox_self_set_typing: "p4B!>B",
  tox_self_get_friend_list_size: "p>8",
  tox_friend_add: "pbb8!>4",
  tox_friend_add_norequest: "pb!>4",
  tox_friend_delete: "p4!>B",
  tox_friend_get_public_key: "p4b!>B",
  tox_friend_get_connection_status: "p4!>4",
  tox_friend_get_last_online: "p4!>8",
  tox_friend_get_name_size: "p4!>8",
  tox_friend_get_name: "p4b!>B",
  tox_friend_get_status_message_size: "p4!>8",
  tox_friend_get_status_message: "p4b!>B",
  tox_friend_get_status: "p4!>4",
  tox_friend_send_message: "p44b8!>4",
  tox_friend_send_lossless_packet: "p4b8!>B",
  tox_friend_send_lossy_packet: "p4b8!>B",
  tox_file_send: "p448bb8!>4",
  tox_file_send_chunk: "p448b8!>B",
  tox_file_control: "p444!>B",
  tox_file_seek: "p448!>B",
  tox_conference_new: "p!>4",
  tox_conference_delete: "p4!>B",
  tox_conference_invite: "p44!>B",
  tox_conference_join: "p4b8!>4",
  tox_conference_send_message: "p44b8!>B",
  tox_conference_set_title: "p4b8!>B",
  tox_conference_get_title_size: "p4!>8",
  tox_conference_get_title: "p4b!>B",
  tox_conference_get_id: "p4b>B",
  tox_conference_get_chatlist_size: "p>8",
  tox_conference_peer_count: "p4!>4",
  tox_conference_peer_get_name_size: "p44!>8",
  tox_conference_peer_get_name: "p44b!>B",
  tox_conference_peer_get_public_key: "p44b!>B",
  tox_conference_offline_peer_count: "p4!>4",
  tox_conference_offline_peer_get_name_size: "p44!>8",
  tox_conference_offline_peer_get_name: "p44b!>B",
  tox_conference_offline_peer_get_public_key: "p44b!>B",
  tox_conference_offline_peer_get_last_active: "p44!>8",
  toxav_new: "p!>p",
  toxav_kill: "p>v",
  toxav_call: "p444!>B",
  toxav_callback_call_state: "pfp>v",
  toxav_add_av_groupchat: "pfp>4",
  toxav_group_send_audio: "p4b414>4",
};

/**
 * The arguments of each `tox_callback_NAME`, between the instance and the user data. A plain name is a 32-bit number;
 * `bytes` and `text` take a pointer and a length, and `key` a pointer to 32 bytes.
 */
export const CALLBACKS = {
  self_connection_status: "connection",
  friend_connection_status: "friend connection",
  friend_request: "publicKey:key text:text",
  friend_name: "friend text:text",
  friend_status_message: "friend text:text",
  friend_status: "friend status",
  friend_typing: "friend typing:bool",
  friend_message: "friend kind text:text",
  friend_read_receipt: "friend id",
  friend_lossless_packet: "friend bytes:bytes",
  friend_lossy_packet: "friend bytes:bytes",
  file_recv: "friend file kind size:u64 name:text",
  file_recv_control: "friend file control",
  file_recv_chunk: "friend file position:u64 bytes:bytes",
  file_chunk_request: "friend file position:u64 length:u64",
  conference_invite: "friend kind cookie:bytes",
  conference_connected: "conference",
  conference_message: "conference peer kind text:text",
  conference_title: "conference peer text:text",
};

/** A callback's arguments, by the names in CALLBACKS. */
export type StockEvent = Record<string, unknown>;

type Symbols = Record<string, (...values: unknown[]) => unknown>;

const FIELD_TYPES: Record<string, Deno.NativeType[]> = {
  bytes: ["pointer", "u64"],
  text: ["pointer", "u64"],
  key: ["pointer"],
  bool: ["bool"],
  u64: ["u64"],
};

let library: { symbols: unknown } | undefined;

/** Loads the library on first use, so that importing the driver needs no Debian package. */
export function libtoxcore(): Symbols {
  const signatures = [
    ...Object.entries(SIGNATURES),
    ...Object.keys(CALLBACKS).map((name) => [`tox_callback_${name}`, "pf>v"]),
  ];

  library ??= Deno.dlopen(
    "libtoxcore.so.2",
    Object.fromEntries(signatures.map(([name, signature]) => {
      const [parameters, result] = signature.replace("!", "b").split(">");
      return [name, {
        parameters: [...parameters].map((letter) => TYPES[letter] as Deno.NativeType),
        result: TYPES[result],
      }];
    })),
  );

  return library.symbols as Symbols;
}

/** A C callback of the given shape, which passes its arguments on as one object. */
export function makeCallback(shape: string, listener: (event: StockEvent) => void) {
  const fields = shape.split(" ").map((field) => field.split(":"));
  const types = fields.flatMap(([, type]) => FIELD_TYPES[type] ?? ["u32"]);
  const parameters: Deno.NativeType[] = ["pointer", ...types, "pointer"];

  return new Deno.UnsafeCallback({ parameters, result: "void" }, (_tox: unknown, ...values: unknown[]) => {
    const event: StockEvent = {};

    for (const [name, type] of fields) {
      const value = values.shift();

      if (type === "key") event[name] = copy(value, 32).toHex().toUpperCase();
      else if (type === "bytes") event[name] = copy(value, Number(values.shift()));
      else if (type === "text") event[name] = new TextDecoder().decode(copy(value, Number(values.shift())));
      else event[name] = type === "u64" ? Number(value) : value;
    }

    listener(event);
  });
}

function copy(pointer: unknown, length: number) {
  const bytes = new Uint8Array(length);
  if (length > 0) Deno.UnsafePointerView.copyInto(pointer as Deno.PointerObject, bytes);
  return bytes;
}
