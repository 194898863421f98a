// Preloaded into a gateway, this makes the disk under the store slow or full. Files in $DISK_FAULTS switch it:
//
//   hold-sync        a write to the journal waits while the file exists, as does fdatasync
//   hold-return      a write to the journal is made, and then waits
//   hold-checkpoint  fdatasync of data.mdb waits
//   hold-open        so does mapping data.mdb, when LMDB has read the number of the latest transaction
//   fail-write       the journal's records and LMDB's pages meet ENOSPC
//   fail-sync        they are written and their sync does, as where space is allocated late
//   fail-checkpoint  LMDB's pages alone do
//   fail-meta        LMDB's meta page does, as where nothing is overwritten in place
//
// It creates the file "held" when it begins to wait.
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/uio.h>
#include <unistd.h>

#define REAL(function) ((__typeof__(&function))dlsym(RTLD_NEXT, #function))

static const char *path_of(const char *name) {
  static __thread char path[PATH_MAX];
  snprintf(path, sizeof path, "%s/%s", getenv("DISK_FAULTS"), name);
  return path;
}

#define DATA "/data.mdb"
#define JOURNAL "/journal.wal"

static bool is_file(int fd, const char *name) {
  char link[32], file[PATH_MAX] = "";
  snprintf(link, sizeof link, "/proc/self/fd/%d", fd);
  return readlink(link, file, sizeof file - 1) > 0 && strstr(file, name);
}

// Leaves errno as it was, since LMDB reads it even after a call that succeeded.
static bool is_on(const char *name) {
  int before = errno;
  bool exists = access(path_of(name), F_OK) == 0;
  errno = before;
  return exists;
}

static void hold(const char *name) {
  if (!is_on(name)) return;
  close(creat(path_of("held"), 0600));
  while (is_on(name)) usleep(2000);
}

static int no_space(void) {
  errno = ENOSPC;
  return -1;
}

static bool refuses_pages(void) { return is_on("fail-write") || is_on("fail-checkpoint"); }

int fdatasync(int fd) {
  bool is_data = is_file(fd, DATA);
  if (!is_data && !is_file(fd, JOURNAL)) return REAL(fdatasync)(fd);
  hold("hold-sync");
  if (is_data) hold("hold-checkpoint");
  return is_on("fail-sync") ? no_space() : REAL(fdatasync)(fd);
}

// The journal and LMDB's meta page are written with O_DSYNC, so their sync is part of this call.
ssize_t pwrite64(int fd, const void *bytes, size_t length, off64_t offset) {
  if (is_file(fd, DATA) && (fcntl(fd, F_GETFL) & O_DSYNC ? is_on("fail-meta") : refuses_pages())) return no_space();
  if (!is_file(fd, JOURNAL)) return REAL(pwrite64)(fd, bytes, length, offset);
  hold("hold-sync");
  if (is_on("fail-write")) return no_space();
  ssize_t written = REAL(pwrite64)(fd, bytes, length, offset);
  if (written < 0) return written;
  hold("hold-return");
  return is_on("fail-sync") ? no_space() : written;
}

ssize_t writev(int fd, const struct iovec *pieces, int count) {
  return refuses_pages() && is_file(fd, DATA) ? no_space() : REAL(writev)(fd, pieces, count);
}

void *mmap64(void *address, size_t length, int protection, int flags, int fd, off64_t offset) {
  if (fd >= 0 && is_on("hold-open") && is_file(fd, DATA)) hold("hold-open");
  return mmap(address, length, protection, flags, fd, offset);
}
