// DTLS 1.2 with pre-shared keys, by the OpenSSL inside Node. It has no socket, timer or policy: each call
// takes bytes and writes what came of them to the caller's buffer, as events. addon.ts is the other side.
#define NAPI_VERSION 8
#include <node_api.h>
#include <openssl/err.h>
#include <openssl/ssl.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>

#define CIPHERS "PSK-AES128-GCM-SHA256:PSK-AES256-GCM-SHA384:PSK-AES128-CCM:PSK-AES128-CCM8"
#define MTU 1200
#define COOKIE_BYTES 16
#define EVENT_HEAD_BYTES 3

enum { EVENT_DATAGRAM, EVENT_PLAINTEXT, EVENT_ACCEPTED, EVENT_ESTABLISHED, EVENT_ENDED };

typedef struct {
  BIO_METHOD *method;
  SSL_CTX *context;
} Shared;

// The arguments of the call in progress: (session, input, output, lookup).
typedef struct {
  napi_env env;
  napi_value extra;
  const unsigned char *input;
  size_t input_length;
  unsigned char *output;
  size_t output_capacity, output_length;
} Call;

typedef struct {
  SSL *ssl;
  Call *call;
  bool established;
  unsigned char cookie[COOKIE_BYTES];
  char identity[PSK_MAX_IDENTITY_LEN + 1];
} Session;

static const napi_type_tag SESSION_TAG = {0x706f737465726e20, 0x64746c7320707331};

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

static bool read_buffer(napi_env env, napi_value value, void **bytes, size_t *length) {
  bool is_buffer = false;
  return napi_is_buffer(env, value, &is_buffer) == napi_ok && is_buffer &&
         napi_get_buffer_info(env, value, bytes, length) == napi_ok;
}

static unsigned int find_key(SSL *ssl, const char *identity, unsigned char *key, unsigned int capacity) {
  Call *call = ((Session *)SSL_get_app_data(ssl))->call;
  napi_value receiver, name, found;
  void *bytes;
  size_t length;
  if (!identity || napi_get_undefined(call->env, &receiver) != napi_ok ||
      napi_create_string_utf8(call->env, identity, NAPI_AUTO_LENGTH, &name) != napi_ok ||
      napi_call_function(call->env, receiver, call->extra, 1, &name, &found) != napi_ok ||
      !read_buffer(call->env, found, &bytes, &length) || length == 0 || length > capacity)
    return 0;
  memcpy(key, bytes, length);
  return (unsigned int)length;
}

static unsigned int offer_key(SSL *ssl, const char *hint, char *identity, unsigned int identity_capacity,
                              unsigned char *key, unsigned int capacity) {
  Session *session = SSL_get_app_data(ssl);
  if (strlen(session->identity) >= identity_capacity) return 0;
  strcpy(identity, session->identity);
  return find_key(ssl, identity, key, capacity);
}

static void release(Session *session) {
  SSL_free(session->ssl);
  session->ssl = NULL;
}

// Ends the session, unless OpenSSL merely waits for a datagram.
static void check(Session *session, int result) {
  int error = SSL_get_error(session->ssl, result);
  if (error == SSL_ERROR_NONE || error == SSL_ERROR_WANT_READ) return;
  const char *reason = ERR_reason_error_string(ERR_peek_error());
  if (error == SSL_ERROR_ZERO_RETURN) reason = "closed by the other end";
  emit(session->call, EVENT_ENDED, reason, reason ? strnlen(reason, 200) : 0);
  release(session);
}

// Answers a ClientHello without keeping anything, until one comes with the cookie in `extra`.
static void do_listen(Session *session, Call *call) {
  void *cookie;
  size_t length;
  if (!read_buffer(call->env, call->extra, &cookie, &length) || length != COOKIE_BYTES) {
    napi_throw_type_error(call->env, NULL, "expected a cookie of 16 bytes");
    return;
  }
  memcpy(session->cookie, cookie, COOKIE_BYTES);
  BIO_ADDR *unused = BIO_ADDR_new();
  if (unused && DTLSv1_listen(session->ssl, unused) > 0) emit(call, EVENT_ACCEPTED, NULL, 0);
  BIO_ADDR_free(unused);
}

// With no input, this starts a handshake, or retransmits its last flight if that is due.
static void do_receive(Session *session, Call *call) {
  if (!session->established) {
    int result = DTLSv1_handle_timeout(session->ssl) < 0 ? -1 : SSL_do_handshake(session->ssl);
    if (result != 1) {
      check(session, result);
      return;
    }
    session->established = true;
    // The event tells how many bytes protection adds to each record.
    unsigned char overhead = (unsigned char)(MTU - DTLS1_RT_HEADER_LENGTH - DTLS_get_data_mtu(session->ssl));
    emit(call, EVENT_ESTABLISHED, &overhead, 1);
  }
  unsigned char plaintext[SSL3_RT_MAX_PLAIN_LENGTH];
  int length;
  while ((length = SSL_read(session->ssl, plaintext, sizeof plaintext)) > 0) {
    emit(call, EVENT_PLAINTEXT, plaintext, (size_t)length);
    if (call->input_length == 0 && !SSL_has_pending(session->ssl)) return;
  }
  check(session, length);
}

static void do_send(Session *session, Call *call) {
  size_t length = call->input_length;
  call->input_length = 0;
  if (!session->established || length == 0 || length > SSL3_RT_MAX_PLAIN_LENGTH) return;
  int result = SSL_write(session->ssl, call->input, (int)length);
  if (result <= 0) check(session, result);
}

static void do_close(Session *session, Call *call) {
  if (session->established) SSL_shutdown(session->ssl);
  release(session);
}

typedef struct {
  const char *name;
  void (*run)(Session *, Call *);
} Operation;

static const Operation OPERATIONS[] = {
    {"listen", do_listen}, {"receive", do_receive}, {"send", do_send}, {"close", do_close}};

// The two record buffers are half of what a connection holds, so an established one has them only during a call.
// DTLS ignores SSL_MODE_RELEASE_BUFFERS, and does not get its write buffer back by itself.
static void run_with_buffers(const Operation *operation, Session *session, Call *call) {
  if (session->established && !SSL_alloc_buffers(session->ssl)) {
    emit(call, EVENT_ENDED, NULL, 0);
    release(session);
    return;
  }
  operation->run(session, call);
  if (session->ssl && session->established && !SSL_has_pending(session->ssl)) SSL_free_buffers(session->ssl);
}

// Runs one operation, and returns how many bytes of events it wrote. An ended session does nothing.
static napi_value operate(napi_env env, napi_callback_info info) {
  napi_value arguments[4], written = NULL;
  size_t count = 4;
  void *operation, *pointer, *input, *output;
  napi_valuetype type;
  bool tagged = false;
  Call call = {.env = env};
  if (napi_get_cb_info(env, info, &count, arguments, NULL, &operation) != napi_ok ||
      napi_typeof(env, arguments[0], &type) != napi_ok || type != napi_object ||
      napi_check_object_type_tag(env, arguments[0], &SESSION_TAG, &tagged) != napi_ok || !tagged ||
      napi_unwrap(env, arguments[0], &pointer) != napi_ok || ((Session *)pointer)->call ||
      !read_buffer(env, arguments[1], &input, &call.input_length) ||
      !read_buffer(env, arguments[2], &output, &call.output_capacity)) {
    napi_throw_type_error(env, NULL, "expected an idle session and two buffers");
    return NULL;
  }
  Session *session = pointer;
  call.input = input;
  call.output = output;
  call.extra = arguments[3];
  if (session->ssl) {
    // The queue of errors is shared with the rest of Node.
    if (ERR_peek_error()) ERR_clear_error();
    session->call = &call;
    run_with_buffers(operation, session, &call);
    session->call = NULL;
    if (ERR_peek_error()) ERR_clear_error();
  }
  napi_create_uint32(env, (uint32_t)call.output_length, &written);
  return written;
}

static void free_session(napi_env env, void *session, void *hint) {
  release(session);
  free(session);
}

// create(identity) makes a client, and create() a server.
static napi_value create(napi_env env, napi_callback_info info) {
  napi_value identity, handle;
  size_t count = 1, length;
  void *data;
  if (napi_get_cb_info(env, info, &count, &identity, NULL, &data) != napi_ok) return NULL;
  Shared *shared = data;
  Session *session = calloc(1, sizeof *session);
  BIO *bio = NULL;
  if (!session || !(session->ssl = SSL_new(shared->context)) || !(bio = BIO_new(shared->method))) goto failed;
  BIO_set_data(bio, session);
  BIO_set_init(bio, 1);
  SSL_set_bio(session->ssl, bio, bio);
  SSL_set_app_data(session->ssl, session);
  SSL_set_mtu(session->ssl, MTU);
  if (napi_get_value_string_utf8(env, identity, session->identity, sizeof session->identity, &length) == napi_ok)
    SSL_set_connect_state(session->ssl);
  else
    SSL_set_accept_state(session->ssl);
  if (napi_create_object(env, &handle) == napi_ok && napi_type_tag_object(env, handle, &SESSION_TAG) == napi_ok &&
      napi_wrap(env, handle, session, free_session, NULL, NULL) == napi_ok)
    return handle;
failed:
  if (session) free_session(env, session, NULL);
  ERR_clear_error();
  napi_throw_error(env, NULL, "cannot create a DTLS session");
  return NULL;
}

static bool configure(Shared *shared) {
  BIO_METHOD *method = shared->method = BIO_meth_new(BIO_TYPE_SOURCE_SINK, "datagram");
  SSL_CTX *context = shared->context = SSL_CTX_new(DTLS_method());
  if (!method || !context) return false;
  // From OpenSSL 3.2, CCM8's short tag needs level 0. The versions and ciphers below are then all that limits it.
  SSL_CTX_set_security_level(context, 0);
  // Nothing resumes or renegotiates, so every identity is proved with the key that it has now.
  SSL_CTX_set_options(context, SSL_OP_NO_QUERY_MTU | SSL_OP_NO_TICKET | SSL_OP_NO_RENEGOTIATION);
  SSL_CTX_set_session_cache_mode(context, SSL_SESS_CACHE_OFF);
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

static bool export_function(napi_env env, napi_value exports, const char *name, napi_callback run, void *data) {
  napi_value function;
  return napi_create_function(env, name, NAPI_AUTO_LENGTH, run, data, &function) == napi_ok &&
         napi_set_named_property(env, exports, name, function) == napi_ok;
}

NAPI_MODULE_INIT() {
  // Kept for the life of the process, since sessions are finalized in no known order.
  Shared *shared = calloc(1, sizeof *shared);
  bool ready = shared && OPENSSL_version_major() == OPENSSL_VERSION_MAJOR && configure(shared) &&
               export_function(env, exports, "create", create, shared);
  for (size_t i = 0; ready && i < sizeof OPERATIONS / sizeof *OPERATIONS; i++)
    ready = export_function(env, exports, OPERATIONS[i].name, operate, (void *)&OPERATIONS[i]);
  ERR_clear_error();
  if (!ready) napi_throw_error(env, NULL, "it does not fit the OpenSSL in this Node");
  return exports;
}
