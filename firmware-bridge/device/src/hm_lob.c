#include "hm_lob.h"

static const hm_span NOTHING = {NULL, 0};

bool hm_lob_decode(hm_lob *lob, hm_span packet) {
  if (packet.length < 2) return false;

  size_t head_length = (size_t)packet.bytes[0] << 8 | packet.bytes[1];
  if (head_length > packet.length - 2) return false;

  lob->head.bytes = packet.bytes + 2;
  lob->head.length = head_length;
  lob->body.bytes = packet.bytes + 2 + head_length;
  lob->body.length = packet.length - 2 - head_length;
  return true;
}

void hm_lob_begin(hm_writer *writer) {
  hm_put(writer, "\0\0", 2);
}

void hm_lob_end_head(hm_writer *writer) {
  writer->bytes[0] = (uint8_t)((writer->length - 2) >> 8);
  writer->bytes[1] = (uint8_t)(writer->length - 2);
}

static void advance(hm_span *text, size_t count) {
  text->bytes += count;
  text->length -= count;
}

static bool is_space(uint8_t character) {
  return character == ' ' || character == '\t' || character == '\r' || character == '\n';
}

static void skip_spaces(hm_span *text) {
  while (text->length > 0 && is_space(text->bytes[0])) advance(text, 1);
}

static bool take_mark(hm_span *text, uint8_t mark) {
  skip_spaces(text);
  if (text->length == 0 || text->bytes[0] != mark) return false;

  advance(text, 1);
  return true;
}

/* Takes a value, which must be followed by something. Nesting is counted, not recursed into, to spare the stack. */
static bool take_value(hm_span *text, hm_span *value) {
  size_t depth = 0;
  bool is_quoted = false;

  skip_spaces(text);

  for (size_t index = 0; index < text->length; index++) {
    uint8_t character = text->bytes[index];
    bool closes = character == '}' || character == ']';

    if (is_quoted) {
      if (character == '\\') index++;
      if (character == '"') is_quoted = false;
    } else if (depth == 0 && (closes || character == ',' || character == ':' || is_space(character))) {
      value->bytes = text->bytes;
      value->length = index;
      advance(text, index);
      return index > 0;
    } else if (character == '"') {
      is_quoted = true;
    } else if (character == '{' || character == '[') {
      depth++;
    } else if (closes) {
      depth--;
    }
  }

  return false;
}

bool hm_json_next(hm_span *rest, hm_span *name, hm_span *value) {
  if (!take_mark(rest, '{') && !take_mark(rest, ',')) return false;
  if (!take_value(rest, name) || !take_mark(rest, ':') || !take_value(rest, value)) return false;

  *name = hm_json_unquote(*name);
  return true;
}

hm_span hm_json_value(hm_span object, const char *name) {
  hm_span found, value;

  while (hm_json_next(&object, &found, &value)) {
    if (hm_span_is(found, name)) return value;
  }

  return NOTHING;
}

hm_span hm_json_unquote(hm_span value) {
  if (value.length < 2 || value.bytes[0] != '"' || value.bytes[value.length - 1] != '"') return NOTHING;

  value.bytes += 1;
  value.length -= 2;
  return value;
}

hm_span hm_json_string(hm_span object, const char *name) {
  return hm_json_unquote(hm_json_value(object, name));
}

uint32_t hm_json_number(hm_span object, const char *name) {
  hm_span value = hm_json_value(object, name);
  uint32_t number = 0;

  for (size_t index = 0; index < value.length; index++) {
    uint32_t digit = (uint32_t)value.bytes[index] - '0';
    if (digit > 9 || number > UINT32_MAX / 10 || number * 10 > UINT32_MAX - digit) return 0;

    number = number * 10 + digit;
  }

  return number;
}
