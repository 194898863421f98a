// A sensor on libcoap 4.3. It registers, makes a container and posts one reading, in CBOR over DTLS.
//
//   cc sensor.c -o sensor -lcoap-3-openssl
//   POSTERN_SECRET=... ./sensor 127.0.0.1 5684 Cboiler 61.5
#include <coap3/coap.h>
#include <netdb.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

// As much CBOR (RFC 8949) as a sensor writes. A map or a text has at most 23 items or bytes here.
static uint8_t payload[128];
static size_t length;

static void put_byte(int byte) { payload[length++] = (uint8_t)byte; }
static void put_map(int pairs) { put_byte(0xa0 | pairs); }
static void put_false(void) { put_byte(0xf4); }
static void put_uint16(int number) { put_byte(0x19), put_byte(number >> 8), put_byte(number); }

static void put_text(const char *text) {
  put_byte(0x60 | (int)strlen(text));
  while (*text) put_byte(*text++);
}

static void put_float(float number) {
  uint32_t bits;
  memcpy(&bits, &number, sizeof bits);
  put_byte(0xfa);
  for (int shift = 24; shift >= 0; shift -= 8) put_byte((int)(bits >> shift));
}

// Starts the payload {name: {...}}.
static void begin(const char *name, int attributes) {
  length = 0;
  put_map(1), put_text(name), put_map(attributes);
}

// The code of the last answer, as in 201. It is 0 until the answer comes.
static int answer;

static coap_response_t on_response(coap_session_t *session, const coap_pdu_t *sent, const coap_pdu_t *received,
                                   const coap_mid_t id) {
  coap_pdu_code_t code = coap_pdu_get_code(received);
  answer = (code >> 5) * 100 + (code & 31);
  return COAP_RESPONSE_OK;
}

static void add_option(coap_pdu_t *pdu, int number, const char *text) {
  coap_add_option(pdu, number, strlen(text), (const uint8_t *)text);
}

// Creates the payload under `parent`, or under its `child`. DTLS proves who asks, so the request needs no From.
static int create(coap_session_t *session, const char *parent, const char *child, const char *type) {
  coap_pdu_t *pdu = coap_new_pdu(COAP_MESSAGE_CON, COAP_REQUEST_CODE_POST, session);
  if (!pdu) return 0;
  uint8_t token[8], cbor = COAP_MEDIATYPE_APPLICATION_CBOR;
  size_t token_length;
  coap_session_new_token(session, &token_length, token);
  coap_add_token(pdu, token_length, token);
  add_option(pdu, COAP_OPTION_URI_PATH, parent);
  if (child) add_option(pdu, COAP_OPTION_URI_PATH, child);
  coap_add_option(pdu, COAP_OPTION_CONTENT_FORMAT, 1, &cbor);
  add_option(pdu, COAP_OPTION_URI_QUERY, type);
  add_option(pdu, COAP_OPTION_URI_QUERY, "rcn=0");
  coap_add_data(pdu, length, payload);
  answer = 0;
  if (coap_send(session, pdu) == COAP_INVALID_MID) return 0;
  for (int waited = 0, took = 0; answer == 0 && took >= 0 && waited < 30000; waited += took)
    took = coap_io_process(coap_session_get_context(session), 1000);
  return answer;
}

// 4.03 is also the answer when a resource is already there, as after a reboot. The reading then shows which it was.
static int is_set_up(int code) { return code == 201 || code == 403; }

static int post_reading(coap_session_t *session, const char *id, float reading) {
  begin("m2m:ae", 2);
  put_text("api"), put_text("Nsensor"), put_text("rr"), put_false();
  if (!is_set_up(create(session, "-", NULL, "ty=2"))) return answer;

  begin("m2m:cnt", 2);
  put_text("rn"), put_text("temperature"), put_text("mni"), put_uint16(1000);
  if (!is_set_up(create(session, id, NULL, "ty=3"))) return answer;

  begin("m2m:cin", 1);
  put_text("con"), put_float(reading);
  return create(session, id, "temperature", "ty=4");
}

int main(int count, char **words) {
  const char *secret = getenv("POSTERN_SECRET");
  struct addrinfo *found, hints = {.ai_socktype = SOCK_DGRAM};
  if (count != 5 || !secret || getaddrinfo(words[1], words[2], &hints, &found) != 0) {
    fprintf(stderr, "usage: POSTERN_SECRET=... %s HOST PORT ID READING\n", words[0]);
    return 2;
  }
  const char *id = words[3];
  coap_address_t gateway = {.size = found->ai_addrlen};
  memcpy(&gateway.addr, found->ai_addr, found->ai_addrlen);
  freeaddrinfo(found);

  coap_startup();
  coap_context_t *context = coap_new_context(NULL);
  coap_register_response_handler(context, on_response);
  coap_dtls_cpsk_t psk = {
      .version = COAP_DTLS_CPSK_SETUP_VERSION,
      .psk_info = {.identity = {strlen(id), (const uint8_t *)id}, .key = {strlen(secret), (const uint8_t *)secret}}};
  coap_session_t *session = coap_new_client_session_psk2(context, NULL, &gateway, COAP_PROTO_DTLS, &psk);
  int code = session ? post_reading(session, id, strtof(words[4], NULL)) : 0;
  coap_free_context(context);
  coap_cleanup();

  if (code == 201) puts("stored");
  else if (code == 0) fputs("no answer: check the address, the ID and the secret\n", stderr);
  else fprintf(stderr, "refused with %d.%02d\n", code / 100, code % 100);
  return code != 201;
}
