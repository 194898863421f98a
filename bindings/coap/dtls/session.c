#include "session.h"

#include <openssl/err.h>
#include <string.h>

#define CIPHERS "PSK-AES128-GCM-SHA256:PSK-AES256-GCM-SHA384:PSK-AES128-CCM:PSK-AES128-CCM8"
#define MTU 1200
#define EVENT_HEAD_BYTES 3
#define SESSION_LIFETIME_SECONDS (7 * 24 * 3600)
#define MAX_SAVED_BYTES 1024

enum { EVENT_DATAGRAM, EVENT_PLAINTEXT, EVENT_ACCEPTED, EVENT_ESTABLISHED, EVENT_ENDED, EVENT_SAVED };

// An event that does not fit is lost, as a datagram may be. Room is always left for the last one.
static void emit(Call *call, int kind, const void *bytes, size_t length) {
  size_t reserve = kind == EVENT_ENDED ? 0 : 256;
  if (length > 0xffff) return;
  if (call->output_length + EVENT_HEAD_BYTES + length + reserve > call->output_capacity) return;
  unsigned char *at = call->output + call->output_length;
  at[0] = (unsigned char)kind;
  at[1] = (unsigned char)(length >> 8);
  at[2] = (unsigned char)length;
  if (length > 0) memcpy(at + EVENT_HEAD_BYTES, bytes, length);
  call->output_length += EVENT_HEAD_BYTES + length;
}

// A memory BIO would run datagrams together. This one keeps their edges.
static int bio_write(BIO *bio, const char *bytes, int length) {
  Session *session = BIO_get_data(bio);
  if (session->call && length > 0) emit(session->call, EVENT_DATAGRAM, bytes, (size_t)length);
  return length;
}

static int bio_read(BIO *bio, char *bytes, int capacity) {
  Call *call = ((Session *)BIO_get_data(bio))->call;
  BIO_clear_retry_flags(bio);
  if (!call || call->input_length == 0 || capacity <= 0) {
    BIO_set_retry_read(bio);
    return -1;
  }
  size_t length = call->input_length < (size_t)capacity ? call->input_length : (size_t)capacity;
  memcpy(bytes, call->input, length);
  call->input_length = 0;
  return (int)length;
}

static long bio_control(BIO *bio, int command, long number, void *pointer) {
  return command == BIO_CTRL_FLUSH;
}

static int generate_cookie(SSL *ssl, unsigned char *cookie, unsigned int *length) {
  memcpy(cookie, ((Session *)SSL_get_app_data(ssl))->cookie, COOKIE_BYTES);
  *length = COOKIE_BYTES;
  return 1;
}

static int verify_cookie(SSL *ssl, const unsigned char *cookie, unsigned int length) {
  Session *session = SSL_get_app_data(ssl);
  return length == COOKIE_BYTES && CRYPTO_memcmp(cookie, session->cookie, COOKIE_BYTES) == 0;
}

static unsigned int find_key(SSL *ssl, const char *identity, unsigned char *key, unsigned int capacity) {
  Call *call = ((Session *)SSL_get_app_data(ssl))->call;
  return identity ? call->find_key(call, identity, key, capacity) : 0;
}

static unsigned int offer_key(SSL *ssl, const char *hint, char *identity, unsigned int identity_capacity,
                              unsigned char *key, unsigned int capacity) {
  Session *session = SSL_get_app_data(ssl);
  if (strlen(session->identity) >= identity_capacity) return 0;
  strcpy(identity, session->identity);
  return find_key(ssl, identity, key, capacity);
}

static SSL_SESSION *find_session(SSL *ssl, const unsigned char *id, int length, int *copy) {
  SSL_SESSION *resumable = ((Session *)SSL_get_app_data(ssl))->resumable;
  if (!resumable) return NULL;
  unsigned int own_length;
  const unsigned char *own_id = SSL_SESSION_get_id(resumable, &own_length);
  *copy = 1;
  return own_length == (unsigned int)length && memcmp(own_id, id, own_length) == 0 ? resumable : NULL;
}

bool shared_configure(Shared *shared) {
  BIO_METHOD *method = shared->method = BIO_meth_new(BIO_TYPE_SOURCE_SINK, "datagram");
  SSL_CTX *context = shared->context = SSL_CTX_new(DTLS_method());
  if (!method || !context) return false;
  // From OpenSSL 3.2, CCM8's short tag needs level 0. The versions and ciphers below are then all that limits it.
  SSL_CTX_set_security_level(context, 0);
  // OpenSSL keeps no session and issues no ticket. The caller keeps them, and so can drop one with its credential.
  SSL_CTX_set_options(context, SSL_OP_NO_QUERY_MTU | SSL_OP_NO_TICKET | SSL_OP_NO_RENEGOTIATION);
  SSL_CTX_set_session_cache_mode(context, SSL_SESS_CACHE_SERVER | SSL_SESS_CACHE_NO_INTERNAL);
  SSL_CTX_sess_set_get_cb(context, find_session);
  SSL_CTX_set_timeout(context, SESSION_LIFETIME_SECONDS);
  // No certificate is ever sent, so no handshake message may claim the memory for one.
  SSL_CTX_set_max_cert_list(context, 0);
  SSL_CTX_set_cookie_generate_cb(context, generate_cookie);
  SSL_CTX_set_cookie_verify_cb(context, verify_cookie);
  SSL_CTX_set_psk_server_callback(context, find_key);
  SSL_CTX_set_psk_client_callback(context, offer_key);
  return BIO_meth_set_write(method, bio_write) && BIO_meth_set_read(method, bio_read) &&
         BIO_meth_set_ctrl(method, bio_control) && SSL_CTX_set_min_proto_version(context, DTLS1_2_VERSION) &&
         SSL_CTX_set_max_proto_version(context, DTLS1_2_VERSION) && SSL_CTX_set_cipher_list(context, CIPHERS);
}

bool session_open(Session *session, const Shared *shared, bool is_client) {
  BIO *bio;
  if (!(session->ssl = SSL_new(shared->context)) || !(bio = BIO_new(shared->method))) return false;
  BIO_set_data(bio, session);
  BIO_set_init(bio, 1);
  SSL_set_bio(session->ssl, bio, bio);
  SSL_set_app_data(session->ssl, session);
  SSL_set_mtu(session->ssl, MTU);
  if (is_client)
    SSL_set_connect_state(session->ssl);
  else
    SSL_set_accept_state(session->ssl);
  return true;
}

void session_release(Session *session) {
  SSL_free(session->ssl);
  SSL_SESSION_free(session->resumable);
  session->ssl = NULL;
  session->resumable = NULL;
}

// Ends the session, unless OpenSSL merely waits for a datagram.
static void check(Session *session, int result) {
  int error = SSL_get_error(session->ssl, result);
  if (error == SSL_ERROR_NONE || error == SSL_ERROR_WANT_READ) return;
  const char *reason = ERR_reason_error_string(ERR_peek_error());
  if (error == SSL_ERROR_ZERO_RETURN) reason = "closed by the other end";
  emit(session->call, EVENT_ENDED, reason, reason ? strnlen(reason, 200) : 0);
  session_release(session);
}

void session_listen(Session *session, Call *call) {
  memcpy(session->cookie, call->cookie, COOKIE_BYTES);
  BIO_ADDR *unused = BIO_ADDR_new();
  if (unused && DTLSv1_listen(session->ssl, unused) > 0) emit(call, EVENT_ACCEPTED, NULL, 0);
  BIO_ADDR_free(unused);
}

void session_restore(Session *session, Call *call) {
  const unsigned char *bytes = call->input;
  if (session->established || session->resumable) return;
  session->resumable = d2i_SSL_SESSION(NULL, &bytes, (long)call->input_length);
  if (session->resumable && !SSL_is_server(session->ssl)) SSL_set_session(session->ssl, session->resumable);
}

void session_save(Session *session, Call *call) {
  if (!session->established) return;
  SSL_SESSION *current = SSL_get0_session(session->ssl);
  unsigned int id_length;
  const unsigned char *id = SSL_SESSION_get_id(current, &id_length);
  int length = i2d_SSL_SESSION(current, NULL);
  if (id_length == 0 || length <= 0 || 1 + id_length + (size_t)length > MAX_SAVED_BYTES) return;
  unsigned char saved[MAX_SAVED_BYTES], *end = saved + 1 + id_length;
  saved[0] = (unsigned char)id_length;
  memcpy(saved + 1, id, id_length);
  i2d_SSL_SESSION(current, &end);
  emit(call, EVENT_SAVED, saved, (size_t)(end - saved));
  OPENSSL_cleanse(saved, sizeof saved);
}

// The longest message that one record may carry. A small device lowers it with max_fragment_length (RFC 6066).
static size_t max_message_length(Session *session) {
  int mode = SSL_SESSION_get_max_fragment_length(SSL_get0_session(session->ssl));
  bool is_negotiated = mode >= TLSEXT_max_fragment_length_512 && mode <= TLSEXT_max_fragment_length_4096;
  return is_negotiated ? (size_t)256 << mode : SSL3_RT_MAX_PLAIN_LENGTH;
}

void session_receive(Session *session, Call *call) {
  if (!session->established) {
    int result = DTLSv1_handle_timeout(session->ssl) < 0 ? -1 : SSL_do_handshake(session->ssl);
    if (result != 1) {
      check(session, result);
      return;
    }
    session->established = true;
    // The event tells how many bytes protection adds to each record, and how long a message may be.
    size_t overhead = MTU - DTLS1_RT_HEADER_LENGTH - DTLS_get_data_mtu(session->ssl);
    size_t longest = max_message_length(session);
    unsigned char sizes[] = {(unsigned char)overhead, (unsigned char)(longest >> 8), (unsigned char)longest};
    emit(call, EVENT_ESTABLISHED, sizes, sizeof sizes);
  }
  unsigned char plaintext[SSL3_RT_MAX_PLAIN_LENGTH];
  int length;
  while ((length = SSL_read(session->ssl, plaintext, sizeof plaintext)) > 0) {
    emit(call, EVENT_PLAINTEXT, plaintext, (size_t)length);
    if (call->input_length == 0 && !SSL_has_pending(session->ssl)) return;
  }
  check(session, length);
}

void session_send(Session *session, Call *call) {
  size_t length = call->input_length;
  call->input_length = 0;
  // A message that is too long is dropped here, since OpenSSL would end the connection for it.
  if (!session->established || length == 0 || length > max_message_length(session)) return;
  int result = SSL_write(session->ssl, call->input, (int)length);
  if (result <= 0) check(session, result);
}

void session_close(Session *session, Call *call) {
  if (session->established) SSL_shutdown(session->ssl);
  session_release(session);
}

// The two record buffers are half of what a connection holds, so an established one has them only during a call.
// DTLS ignores SSL_MODE_RELEASE_BUFFERS, and does not get its write buffer back by itself.
static void run_with_buffers(Session *session, Step *step, Call *call) {
  if (session->established && !SSL_alloc_buffers(session->ssl)) {
    emit(call, EVENT_ENDED, NULL, 0);
    session_release(session);
    return;
  }
  step(session, call);
  if (session->ssl && session->established && !SSL_has_pending(session->ssl)) SSL_free_buffers(session->ssl);
}

void session_run(Session *session, Step *step, Call *call) {
  if (!session->ssl) return;
  // The queue of errors is shared with the rest of Node.
  if (ERR_peek_error()) ERR_clear_error();
  session->call = call;
  run_with_buffers(session, step, call);
  session->call = NULL;
  if (ERR_peek_error()) ERR_clear_error();
}
