// The sessions of session.c as JavaScript sees them, on the OpenSSL inside Node. addon.ts is the other side.
#define NAPI_VERSION 8
#include <node_api.h>
#include <openssl/err.h>
#include <stdlib.h>
#include <string.h>

#include "session.h"
#include "udp.h"

// `call` comes first, so that `ask_for_key` can get from it to the rest.
typedef struct {
  Call call;
  napi_env env;
  napi_value lookup;
} NodeCall;

typedef struct {
  const char *name;
  Step *step;
} Operation;

static const Operation OPERATIONS[] = {{"listen", session_listen},   {"restore", session_restore}, {"save", session_save},
                                       {"receive", session_receive}, {"send", session_send},       {"close", session_close}};

static const napi_type_tag SESSION_TAG = {0x706f737465726e20, 0x64746c7320707331};

static bool read_buffer(napi_env env, napi_value value, void **bytes, size_t *length) {
  bool is_buffer = false;
  return napi_is_buffer(env, value, &is_buffer) == napi_ok && is_buffer &&
         napi_get_buffer_info(env, value, bytes, length) == napi_ok;
}

static unsigned int ask_for_key(Call *call, const char *identity, unsigned char *key, unsigned int capacity) {
  napi_env env = ((NodeCall *)call)->env;
  napi_value receiver, name, found;
  void *bytes;
  size_t length;
  if (napi_get_undefined(env, &receiver) != napi_ok ||
      napi_create_string_utf8(env, identity, NAPI_AUTO_LENGTH, &name) != napi_ok ||
      napi_call_function(env, receiver, ((NodeCall *)call)->lookup, 1, &name, &found) != napi_ok ||
      !read_buffer(env, found, &bytes, &length) || length == 0 || length > capacity)
    return 0;
  memcpy(key, bytes, length);
  return (unsigned int)length;
}

// NULL for any other value, and for a session that is in the middle of a call.
static Session *idle_session(napi_env env, napi_value value) {
  napi_valuetype type;
  bool tagged = false;
  void *session;
  if (napi_typeof(env, value, &type) != napi_ok || type != napi_object ||
      napi_check_object_type_tag(env, value, &SESSION_TAG, &tagged) != napi_ok || !tagged ||
      napi_unwrap(env, value, &session) != napi_ok || ((Session *)session)->call)
    return NULL;
  return session;
}

// Takes (session, input, output, cookie or lookup), and returns how many bytes of events it wrote.
static napi_value operate(napi_env env, napi_callback_info info) {
  napi_value arguments[4], written = NULL;
  size_t count = 4, cookie_length;
  void *operation, *input, *output, *cookie = NULL;
  Session *session;
  NodeCall node = {.call.find_key = ask_for_key, .env = env};
  Call *call = &node.call;
  if (napi_get_cb_info(env, info, &count, arguments, NULL, &operation) != napi_ok ||
      !(session = idle_session(env, arguments[0])) || !read_buffer(env, arguments[1], &input, &call->input_length) ||
      !read_buffer(env, arguments[2], &output, &call->output_capacity)) {
    napi_throw_type_error(env, NULL, "expected an idle session and two buffers");
    return NULL;
  }
  Step *step = ((const Operation *)operation)->step;
  if (step == session_listen &&
      (!read_buffer(env, arguments[3], &cookie, &cookie_length) || cookie_length != COOKIE_BYTES)) {
    napi_throw_type_error(env, NULL, "expected a cookie of 16 bytes");
    return NULL;
  }
  call->input = input;
  call->output = output;
  call->cookie = cookie;
  node.lookup = arguments[3];
  session_run(session, step, call);
  napi_create_uint32(env, (uint32_t)call->output_length, &written);
  return written;
}

static void free_session(napi_env env, void *session, void *hint) {
  session_release(session);
  free(session);
}

// create(identity) makes a client, and create() a server.
static napi_value create(napi_env env, napi_callback_info info) {
  napi_value identity, handle;
  size_t count = 1, length;
  void *shared;
  if (napi_get_cb_info(env, info, &count, &identity, NULL, &shared) != napi_ok) return NULL;
  Session *session = calloc(1, sizeof *session);
  if (session) {
    bool is_client =
        napi_get_value_string_utf8(env, identity, session->identity, sizeof session->identity, &length) == napi_ok;
    if (session_open(session, shared, is_client) && napi_create_object(env, &handle) == napi_ok &&
        napi_type_tag_object(env, handle, &SESSION_TAG) == napi_ok &&
        napi_wrap(env, handle, session, free_session, NULL, NULL) == napi_ok)
      return handle;
    free_session(env, session, NULL);
  }
  ERR_clear_error();
  napi_throw_error(env, NULL, "cannot create a DTLS session");
  return NULL;
}

static bool export_function(napi_env env, napi_value exports, const char *name, napi_callback run, void *data) {
  napi_value function;
  return napi_create_function(env, name, NAPI_AUTO_LENGTH, run, data, &function) == napi_ok &&
         napi_set_named_property(env, exports, name, function) == napi_ok;
}

NAPI_MODULE_INIT() {
  // Kept for the life of the process, since sessions are finalized in no known order.
  Shared *shared = calloc(1, sizeof *shared);
  bool ready = shared && OPENSSL_version_major() == OPENSSL_VERSION_MAJOR && shared_configure(shared) &&
               export_function(env, exports, "create", create, shared) && udp_export(env, exports);
  for (size_t i = 0; ready && i < sizeof OPERATIONS / sizeof *OPERATIONS; i++)
    ready = export_function(env, exports, OPERATIONS[i].name, operate, (void *)&OPERATIONS[i]);
  ERR_clear_error();
  if (!ready) napi_throw_error(env, NULL, "it does not fit the OpenSSL in this Node");
  return exports;
}
