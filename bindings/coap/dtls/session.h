// DTLS 1.2 with pre-shared keys, by OpenSSL. It has no socket, timer or policy: each call takes bytes and
// writes what came of them to the caller's buffer, as events.
#pragma once
#include <openssl/ssl.h>
#include <stdbool.h>

#define COOKIE_BYTES 16

// What all sessions have in common.
typedef struct {
  BIO_METHOD *method;
  SSL_CTX *context;
} Shared;

// The call in progress.
typedef struct Call {
  const unsigned char *input;
  size_t input_length;
  unsigned char *output;
  size_t output_capacity, output_length;
  // For `session_listen`.
  const unsigned char *cookie;
  // Returns the length of the key, or 0 if there is none that fits.
  unsigned int (*find_key)(struct Call *call, const char *identity, unsigned char *key, unsigned int capacity);
} Call;

typedef struct {
  // NULL once the session has ended.
  SSL *ssl;
  Call *call;
  bool established;
  // The earlier session that a server may resume.
  SSL_SESSION *resumable;
  unsigned char cookie[COOKIE_BYTES];
  char identity[PSK_MAX_IDENTITY_LEN + 1];
} Session;

typedef void Step(Session *session, Call *call);

bool shared_configure(Shared *shared);

// `session` is zeroed, but for the identity of a client. Release it also if this fails.
bool session_open(Session *session, const Shared *shared, bool is_client);
void session_release(Session *session);

// Takes one of the steps below. An ended session does nothing.
void session_run(Session *session, Step *step, Call *call);

// Answers a ClientHello without keeping anything, until one comes with the call's cookie.
Step session_listen;
// Before the handshake, takes what `session_save` wrote. A client then asks to resume that, and a server lets it.
Step session_restore;
// Writes the length of the session's ID, the ID, and the session with its secret.
Step session_save;
// With no input, this starts a handshake, or retransmits its last flight if that is due.
Step session_receive;
Step session_send;
Step session_close;
