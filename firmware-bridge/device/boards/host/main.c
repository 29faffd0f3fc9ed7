/*
 * A board without hardware: the library on a pseudo-terminal, with a file for its page.
 *
 *   build/host PAGE_FILE [LINK]
 *
 * Prints the terminal's path, for `hashmesh gateway`. LINK is made a symbolic link to it, so that the path stays the
 * same from one run to the next. Delete the page file to start over.
 */

#define _XOPEN_SOURCE 700
#define _DEFAULT_SOURCE
#define _DARWIN_C_SOURCE

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <termios.h>
#include <time.h>
#include <unistd.h>

#include "../demo.h"

#define WAKE_EVERY_MS 20

static int line, page, entropy;

static void require(bool is_fine, const char *what) {
  if (is_fine) return;

  fprintf(stderr, "Cannot use %s: %s\n", what, strerror(errno));
  exit(1);
}

static int read_byte(void) {
  uint8_t byte;
  return read(line, &byte, 1) == 1 ? byte : -1;
}

/* As on a wire, what nobody reads is lost. */
static void write_bytes(const uint8_t *bytes, size_t length) {
  require(write(line, bytes, length) >= 0 || errno == EAGAIN, "the terminal");
}

static uint32_t milliseconds(void) {
  struct timespec now;

  clock_gettime(CLOCK_MONOTONIC, &now);
  return (uint32_t)now.tv_sec * 1000 + (uint32_t)(now.tv_nsec / 1000000);
}

static void random_bytes(uint8_t *bytes, size_t length) {
  require(read(entropy, bytes, length) == (ssize_t)length, "/dev/urandom");
}

static void page_read(size_t offset, uint8_t *bytes, size_t length) {
  memset(bytes, 0xff, length);
  require(pread(page, bytes, length, (off_t)offset) >= 0, "the page file");
}

static void page_write(size_t offset, const uint8_t *bytes, size_t length) {
  require(pwrite(page, bytes, length, (off_t)offset) == (ssize_t)length && fsync(page) == 0, "the page file");
}

static void page_erase(void) {
  uint8_t erased[HM_PAGE_BYTES];

  memset(erased, 0xff, sizeof erased);
  page_write(0, erased, sizeof erased);
}

/* There is no sensor here. */
bool demo_measure(int32_t *quarter_degrees) {
  *quarter_degrees = 0;
  return false;
}

/* Its other end is kept open and raw: else the line would hang up between gateways, and echo what the board writes. */
static const char *open_terminal(void) {
  struct termios settings;

  line = posix_openpt(O_RDWR | O_NOCTTY);
  require(line >= 0 && grantpt(line) == 0 && unlockpt(line) == 0, "a pseudo-terminal");
  require(fcntl(line, F_SETFL, O_NONBLOCK) == 0, "a pseudo-terminal");

  const char *path = ptsname(line);
  int other_end = open(path, O_RDWR | O_NOCTTY);
  require(other_end >= 0 && tcgetattr(other_end, &settings) == 0, path);

  cfmakeraw(&settings);
  require(tcsetattr(other_end, TCSANOW, &settings) == 0, path);
  return path;
}

static void open_page(const char *path) {
  struct stat facts;

  page = open(path, O_RDWR | O_CREAT, 0600);
  require(page >= 0 && fstat(page, &facts) == 0, path);
  if (facts.st_size == 0 || facts.st_size == HM_PAGE_BYTES) return;

  fprintf(stderr, "%s is not a board's page. Name a new file, or one from an earlier run.\n", path);
  exit(1);
}

static void make_link(const char *path, const char *link) {
  struct stat facts;

  if (lstat(link, &facts) == 0 && S_ISLNK(facts.st_mode)) unlink(link);
  require(symlink(path, link) == 0, link);
}

int main(int count, char **arguments) {
  static const hm_board BOARD = {
    read_byte, write_bytes, 64, milliseconds, random_bytes, page_read, page_write, page_erase,
  };
  static hm_device device;
  char hashname[53];

  if (count < 2 || count > 3 || arguments[1][0] == '-') {
    fprintf(stderr, "Usage: %s PAGE_FILE [LINK]\n", arguments[0]);
    return 2;
  }

  entropy = open("/dev/urandom", O_RDONLY);
  open_page(arguments[1]);

  hm_status status = hm_start(&device, &BOARD, &DEMO_APPLICATION);

  if (status != HM_OK) {
    const char *fault = status == HM_PAGE_TOO_NEW ? "is from a later version" : "is damaged";
    fprintf(stderr, "%s %s. Delete it to start over with a new identity.\n", arguments[1], fault);
    return 1;
  }

  const char *path = open_terminal();
  if (count == 3) make_link(path, arguments[2]);

  hm_hashname(&device, hashname);
  fprintf(stderr, "Board %s is running. Give this path to `hashmesh gateway`:\n", hashname);
  printf("%s\n", count == 3 ? arguments[2] : path);
  fflush(stdout);

  for (;;) {
    struct pollfd waiting = {line, POLLIN, 0};

    hm_poll(&device);
    poll(&waiting, 1, WAKE_EVERY_MS);
  }
}
