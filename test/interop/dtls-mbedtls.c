// A DTLS client on Mbed TLS that asks for records of 512 bytes: dtls-mbedtls PORT IDENTITY KEY
// It reads one command a line, and answers each with one line:
//   connect   a handshake from a new port, which resumes the last session if it can; prints the session's ID
//   move      changes the port, as a NAT does
//   <hex>     sends that message, and prints the answer
#include <mbedtls/net_sockets.h>
#include <mbedtls/ssl.h>
#include <mbedtls/timing.h>
#include <stdio.h>
#include <string.h>
#include <sys/random.h>

static int random_bytes(void *unused, unsigned char *bytes, size_t length) {
  return getrandom(bytes, length, 0) != (ssize_t)length;
}

static void print_hex(const unsigned char *bytes, int length) {
  if (length < 0) printf("error -0x%x", -length);
  for (int i = 0; i < length; i++) printf("%02x", bytes[i]);
  puts("");
  fflush(stdout);
}

int main(int count, char **words) {
  static const int suites[] = {MBEDTLS_TLS_PSK_WITH_AES_128_CCM_8, 0};
  mbedtls_net_context net;
  mbedtls_ssl_config config;
  mbedtls_ssl_context ssl;
  mbedtls_ssl_session saved;
  mbedtls_timing_delay_context timer;
  mbedtls_ssl_config_init(&config);
  mbedtls_ssl_init(&ssl);
  mbedtls_ssl_session_init(&saved);
  mbedtls_ssl_config_defaults(&config, MBEDTLS_SSL_IS_CLIENT, MBEDTLS_SSL_TRANSPORT_DATAGRAM,
                              MBEDTLS_SSL_PRESET_DEFAULT);
  mbedtls_ssl_conf_rng(&config, random_bytes, NULL);
  mbedtls_ssl_conf_ciphersuites(&config, suites);
  mbedtls_ssl_conf_read_timeout(&config, 20000);
  mbedtls_ssl_conf_max_frag_len(&config, MBEDTLS_SSL_MAX_FRAG_LEN_512);
  if (count != 4 ||
      mbedtls_ssl_conf_psk(&config, (unsigned char *)words[3], strlen(words[3]), (unsigned char *)words[2],
                           strlen(words[2])) != 0 ||
      mbedtls_ssl_setup(&ssl, &config) != 0)
    return 2;
  mbedtls_ssl_set_bio(&ssl, &net, mbedtls_net_send, mbedtls_net_recv, mbedtls_net_recv_timeout);
  mbedtls_ssl_set_timer_cb(&ssl, &timer, mbedtls_timing_set_delay, mbedtls_timing_get_delay);

  char line[2048];
  unsigned char bytes[2048];
  while (scanf("%2047s", line) == 1) {
    int connects = strcmp(line, "connect") == 0, length = 0;
    if (connects || strcmp(line, "move") == 0) {
      // The old socket stays open, so that the new one cannot get its port.
      length = mbedtls_net_connect(&net, "127.0.0.1", words[1], MBEDTLS_NET_PROTO_UDP);
      if (connects) {
        mbedtls_ssl_session_reset(&ssl);
        if (saved.id_len > 0) mbedtls_ssl_set_session(&ssl, &saved);
        length = mbedtls_ssl_handshake(&ssl);
        if (length == 0 && mbedtls_ssl_get_session(&ssl, &saved) == 0) length = (int)saved.id_len;
      }
      print_hex(saved.id, length);
      continue;
    }
    while (sscanf(line + 2 * length, "%2hhx", &bytes[length]) == 1 && line[2 * ++length] != '\0') continue;
    length = mbedtls_ssl_write(&ssl, bytes, (size_t)length);
    print_hex(bytes, length < 0 ? length : mbedtls_ssl_read(&ssl, bytes, sizeof bytes));
  }
  return 0;
}
