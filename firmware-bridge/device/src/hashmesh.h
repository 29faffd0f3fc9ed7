/*
 * hashmesh for microcontrollers: a mesh endpoint on a serial line, in C99, with no heap and no operating system.
 *
 * Describe the hardware in an hm_board and what it offers in an hm_application, call hm_start once, then call hm_poll
 * for ever. Every callback runs inside hm_poll. Nothing here may be called from an interrupt.
 */

#ifndef HASHMESH_H
#define HASHMESH_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "hm_state.h"

#ifdef __cplusplus
extern "C" {
#endif

/* The bytes of storage that the library uses. */
#define HM_PAGE_BYTES 256

/* The largest body of a request or a response. */
#define HM_BODY_BYTES 512

/* All that the library needs from the hardware. It must outlive the device. */
typedef struct hm_board {
  /* The next byte from the line, or -1 if none is waiting. */
  int (*read)(void);

  /* Sends all the bytes, and may block to do so. */
  void (*write)(const uint8_t *bytes, size_t length);

  /* How many bytes the line keeps while nobody reads it: 64 or more. The gateway never sends further ahead. */
  uint16_t receive_buffer;

  /* May start anywhere, and wrap. */
  uint32_t (*milliseconds)(void);

  /* Must be unpredictable, and differ after every reset: all keys come from here. */
  void (*random)(uint8_t *bytes, size_t length);

  /* Offsets and lengths are multiples of 8. Each byte is written at most once after an erase, which leaves 0xff. */
  void (*page_read)(size_t offset, uint8_t *bytes, size_t length);
  void (*page_write)(size_t offset, const uint8_t *bytes, size_t length);
  void (*page_erase)(void);
} hm_board;

/* A whole HTTP request. Its pointers hold until hm_respond is called. */
typedef struct hm_request {
  const char *method;
  const char *path;
  const char *query; /* What follows the "?", still percent-encoded; empty if nothing does. */
  const uint8_t *body;
  size_t body_length;
  hm_stream *stream; /* The library's own. */
} hm_request;

/* A handler calls hm_respond once before it returns. If it does not, the peer gets status 500. */
typedef struct hm_route {
  const char *method;
  const char *path;
  void (*handle)(hm_request *request);
} hm_route;

/* A named byte stream that the owner can open. Any callback may be NULL. */
typedef struct hm_service {
  const char *name;

  /*
   * False: the peer sends a piece only once the last piece's reply has room, so a service that writes only from
   * on_data can always write as much as it was given. True: the peer sends ahead, which fills the line.
   */
  bool reads_ahead;

  void (*on_open)(hm_stream *stream);

  /* The bytes are only lent, until the call returns. */
  void (*on_data)(hm_stream *stream, const uint8_t *bytes, size_t length);

  /* The peer has taken written bytes, so hm_write has room again. */
  void (*on_room)(hm_stream *stream);

  /* The peer will send no more. If this is NULL, the library ends this side too. */
  void (*on_end)(hm_stream *stream);

  /* The stream must not be used after this. It is clean if both sides ended and everything was delivered. */
  void (*on_close)(hm_stream *stream, bool clean);
} hm_service;

/* What the board offers to its owner. It must outlive the device. */
typedef struct hm_application {
  const hm_route *routes;
  size_t route_count;
  const hm_service *services;
  size_t service_count;
} hm_application;

typedef enum hm_status {
  HM_OK,
  HM_PAGE_DAMAGED,   /* The page fails its check. It is left as it is; erase it to start over. */
  HM_PAGE_TOO_NEW,   /* A later version of the library wrote the page. It is left as it is. */
  HM_PAGE_UNWRITABLE /* What was written could not be read back. */
} hm_status;

/* Loads the identity, or makes and stores one if the page holds none. Call hm_poll only after HM_OK. */
hm_status hm_start(hm_device *device, const hm_board *board, const hm_application *application);

/* Reads the line, runs handlers and sends what is due. A handshake keeps it for five X25519 operations. */
void hm_poll(hm_device *device);

/* Writes the hashname: 52 characters and a NUL. */
void hm_hashname(const hm_device *device, char hashname[53]);

/* Whether somebody has redeemed the invite. */
bool hm_is_owned(const hm_device *device);

/* How many packets were damaged, oversized, replayed or from strangers, since hm_start. */
uint32_t hm_dropped(const hm_device *device);

/* The body may be, or lie within, the request's own. One that is too long becomes status 500. */
void hm_respond(hm_request *request, unsigned status, const char *content_type, const void *body, size_t length);

/* Queues as many of the bytes as there is room for, and returns how many. */
size_t hm_write(hm_stream *stream, const void *bytes, size_t length);

/* Ends this side, after what is queued. */
void hm_end(hm_stream *stream);

/* Breaks the stream off, which the peer sees as an error. on_close follows. */
void hm_reset(hm_stream *stream);

/* From 0 up to HM_CHANNELS, and unique among open streams: an index for the application's own state. */
size_t hm_stream_index(const hm_stream *stream);

#ifdef __cplusplus
}
#endif

#endif
