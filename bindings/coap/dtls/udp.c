// A UDP socket that tells which local address each datagram came to, and sends from a given one. Node's own cannot.
#define _GNU_SOURCE
#define NAPI_VERSION 8
#include "udp.h"

#ifdef __linux__
#include <arpa/inet.h>
#include <errno.h>
#include <net/if.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>
#include <uv.h>

// As many as libuv reads in one turn, so that a flood cannot starve the event loop.
#define DATAGRAMS_PER_TURN 32
#define ADDRESS_BYTES (INET6_ADDRSTRLEN + 1 + IF_NAMESIZE)

// `poll` comes first, so that libuv's callbacks can get from it to the rest.
typedef struct {
  uv_poll_t poll;
  int fd;
  napi_env env;
  napi_ref on_datagram;
  unsigned char bytes[65536];
} Socket;

typedef union {
  struct sockaddr any;
  struct sockaddr_in v4;
  struct sockaddr_in6 v6;
} Address;

typedef union {
  struct cmsghdr alignment;
  char bytes[CMSG_SPACE(sizeof(struct in_pktinfo)) + CMSG_SPACE(sizeof(struct in6_pktinfo))];
} Control;

static const napi_type_tag SOCKET_TAG = {0x706f737465726e20, 0x75647020736f636b};

static bool read_address(napi_env env, napi_value host, napi_value port, Address *address) {
  char text[ADDRESS_BYTES];
  int32_t number;
  return napi_get_value_string_latin1(env, host, text, sizeof text, NULL) == napi_ok &&
         napi_get_value_int32(env, port, &number) == napi_ok &&
         (strchr(text, ':') ? uv_ip6_addr(text, number, &address->v6) : uv_ip4_addr(text, number, &address->v4)) == 0;
}

// Writes the address as Node does, with the zone of a link-local one. Returns the port.
static int write_address(const Address *address, char *text) {
  if (address->any.sa_family == AF_INET) {
    uv_ip4_name(&address->v4, text, ADDRESS_BYTES);
    return ntohs(address->v4.sin_port);
  }
  char zone[IF_NAMESIZE];
  uv_ip6_name(&address->v6, text, INET6_ADDRSTRLEN);
  if (address->v6.sin6_scope_id != 0 && if_indextoname(address->v6.sin6_scope_id, zone))
    strcat(strcat(text, "%"), zone);
  return ntohs(address->v6.sin6_port);
}

// Writes the address to answer from. It stays empty for a datagram to an IPv6 group, where the kernel must choose.
static void write_local_address(struct msghdr *message, char *text) {
  for (struct cmsghdr *header = CMSG_FIRSTHDR(message); header; header = CMSG_NXTHDR(message, header)) {
    if (header->cmsg_level == IPPROTO_IP && header->cmsg_type == IP_PKTINFO) {
      uv_inet_ntop(AF_INET, &((struct in_pktinfo *)CMSG_DATA(header))->ipi_spec_dst, text, ADDRESS_BYTES);
      return;
    }
    if (header->cmsg_level == IPPROTO_IPV6 && header->cmsg_type == IPV6_PKTINFO) {
      struct in6_addr *local = &((struct in6_pktinfo *)CMSG_DATA(header))->ipi6_addr;
      if (!IN6_IS_ADDR_MULTICAST(local)) uv_inet_ntop(AF_INET6, local, text, ADDRESS_BYTES);
    }
  }
}

// Passes one datagram to JavaScript, as (bytes, address, port, local address). False if there is none.
static bool receive_one(Socket *self) {
  Address peer;
  Control control;
  struct iovec space = {self->bytes, sizeof self->bytes};
  struct msghdr message = {.msg_name = &peer, .msg_namelen = sizeof peer, .msg_iov = &space, .msg_iovlen = 1,
                           .msg_control = &control, .msg_controllen = sizeof control};
  ssize_t length = recvmsg(self->fd, &message, 0);
  if (length < 0) return false;
  char address[ADDRESS_BYTES] = "", local[ADDRESS_BYTES] = "";
  int port = write_address(&peer, address);
  write_local_address(&message, local);

  napi_env env = self->env;
  napi_handle_scope scope;
  napi_value global, callback, arguments[4], error;
  if (napi_open_handle_scope(env, &scope) != napi_ok) return false;
  if (napi_get_global(env, &global) == napi_ok &&
      napi_get_reference_value(env, self->on_datagram, &callback) == napi_ok &&
      napi_create_buffer_copy(env, (size_t)length, self->bytes, NULL, &arguments[0]) == napi_ok &&
      napi_create_string_latin1(env, address, NAPI_AUTO_LENGTH, &arguments[1]) == napi_ok &&
      napi_create_int32(env, port, &arguments[2]) == napi_ok &&
      napi_create_string_latin1(env, local, NAPI_AUTO_LENGTH, &arguments[3]) == napi_ok &&
      napi_make_callback(env, NULL, global, callback, 4, arguments, NULL) == napi_pending_exception &&
      napi_get_and_clear_last_exception(env, &error) == napi_ok)
    napi_fatal_exception(env, error);
  napi_close_handle_scope(env, scope);
  return true;
}

static void on_readable(uv_poll_t *poll, int status, int events) {
  Socket *self = (Socket *)poll;
  // libuv stops polling after an error on the socket. Reading clears that error.
  if (status < 0) uv_poll_start(poll, UV_READABLE, on_readable);
  for (int i = 0; i < DATAGRAMS_PER_TURN && self->fd >= 0; i++)
    if (!receive_one(self)) return;
}

// Returns the descriptor, or a negative error code. `address` gets the port that was bound.
static int bind_socket(Address *address) {
  const int on = 1, off = 0;
  socklen_t length = sizeof *address;
  int fd = socket(address->any.sa_family, SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
  if (fd < 0) return -errno;
  if (setsockopt(fd, IPPROTO_IP, IP_PKTINFO, &on, sizeof on) == 0 &&
      (address->any.sa_family == AF_INET || (setsockopt(fd, IPPROTO_IPV6, IPV6_V6ONLY, &off, sizeof off) == 0 &&
                                             setsockopt(fd, IPPROTO_IPV6, IPV6_RECVPKTINFO, &on, sizeof on) == 0)) &&
      bind(fd, &address->any, length) == 0 && getsockname(fd, &address->any, &length) == 0)
    return fd;
  int error = -errno;
  close(fd);
  return error;
}

// Takes (handle, address, port, onDatagram), ties a new socket to the handle, and returns the port that was bound.
static napi_value udp_open(napi_env env, napi_callback_info info) {
  napi_value arguments[4], port = NULL;
  size_t count = 4;
  Address address;
  uv_loop_t *loop;
  Socket *self = calloc(1, sizeof *self);
  if (!self || napi_get_cb_info(env, info, &count, arguments, NULL, NULL) != napi_ok ||
      !read_address(env, arguments[1], arguments[2], &address) || napi_get_uv_event_loop(env, &loop) != napi_ok ||
      napi_type_tag_object(env, arguments[0], &SOCKET_TAG) != napi_ok ||
      napi_create_reference(env, arguments[3], 1, &self->on_datagram) != napi_ok) {
    free(self);
    napi_throw_type_error(env, NULL, "expected a new object, an address, a port and a function");
    return NULL;
  }
  self->env = env;
  self->fd = bind_socket(&address);
  int error = self->fd < 0 ? self->fd : uv_poll_init(loop, &self->poll, self->fd);
  if (error < 0) {
    if (self->fd >= 0) close(self->fd);
    napi_delete_reference(env, self->on_datagram);
    free(self);
    napi_throw_error(env, uv_err_name(error), uv_strerror(error));
    return NULL;
  }
  napi_wrap(env, arguments[0], self, NULL, NULL, NULL);
  uv_poll_start(&self->poll, UV_READABLE, on_readable);
  char unused[ADDRESS_BYTES];
  napi_create_int32(env, write_address(&address, unused), &port);
  return port;
}

// The socket of the first argument. Throws for any other value, and for a socket that is closed.
static Socket *read_arguments(napi_env env, napi_callback_info info, size_t count, napi_value *arguments) {
  bool tagged = false;
  void *self;
  if (napi_get_cb_info(env, info, &count, arguments, NULL, NULL) == napi_ok &&
      napi_check_object_type_tag(env, arguments[0], &SOCKET_TAG, &tagged) == napi_ok && tagged &&
      napi_unwrap(env, arguments[0], &self) == napi_ok)
    return self;
  napi_throw_type_error(env, NULL, "expected an open socket");
  return NULL;
}

static void set_control(struct msghdr *message, int level, int type, const void *bytes, size_t length) {
  struct cmsghdr *header = message->msg_control;
  *header = (struct cmsghdr){.cmsg_level = level, .cmsg_type = type, .cmsg_len = CMSG_LEN(length)};
  memcpy(CMSG_DATA(header), bytes, length);
  message->msg_controllen = CMSG_SPACE(length);
}

// Takes (handle, bytes, address, port, local address). A datagram that the kernel refuses is lost, as any may be.
static napi_value udp_send(napi_env env, napi_callback_info info) {
  napi_value arguments[5];
  Socket *self = read_arguments(env, info, 5, arguments);
  if (!self) return NULL;
  Address peer;
  Control control = {.bytes = {0}};
  struct iovec bytes;
  char local[ADDRESS_BYTES];
  bool is_buffer = false;
  if (napi_is_buffer(env, arguments[1], &is_buffer) != napi_ok || !is_buffer ||
      napi_get_buffer_info(env, arguments[1], &bytes.iov_base, &bytes.iov_len) != napi_ok ||
      !read_address(env, arguments[2], arguments[3], &peer) ||
      napi_get_value_string_latin1(env, arguments[4], local, sizeof local, NULL) != napi_ok) {
    napi_throw_type_error(env, NULL, "expected a buffer, an address, a port and an address");
    return NULL;
  }
  struct msghdr message = {
      .msg_name = &peer, .msg_namelen = sizeof peer, .msg_iov = &bytes, .msg_iovlen = 1, .msg_control = &control};
  struct in_pktinfo v4 = {0};
  struct in6_pktinfo v6 = {0};
  if (inet_pton(AF_INET, local, &v4.ipi_spec_dst) == 1)
    set_control(&message, IPPROTO_IP, IP_PKTINFO, &v4, sizeof v4);
  else if (inet_pton(AF_INET6, local, &v6.ipi6_addr) == 1)
    set_control(&message, IPPROTO_IPV6, IPV6_PKTINFO, &v6, sizeof v6);
  sendmsg(self->fd, &message, 0);
  return NULL;
}

static void free_socket(uv_handle_t *poll) { free(poll); }

static napi_value udp_close(napi_env env, napi_callback_info info) {
  napi_value handle;
  Socket *self = read_arguments(env, info, 1, &handle);
  if (!self) return NULL;
  napi_remove_wrap(env, handle, NULL);
  napi_delete_reference(env, self->on_datagram);
  uv_close((uv_handle_t *)&self->poll, free_socket);
  close(self->fd);
  self->fd = -1;
  return NULL;
}

bool udp_export(napi_env env, napi_value exports) {
  const napi_property_descriptor functions[] = {{.utf8name = "udpOpen", .method = udp_open},
                                                {.utf8name = "udpSend", .method = udp_send},
                                                {.utf8name = "udpClose", .method = udp_close}};
  return napi_define_properties(env, exports, sizeof functions / sizeof *functions, functions) == napi_ok;
}
#else
bool udp_export(napi_env env, napi_value exports) { return true; }
#endif
