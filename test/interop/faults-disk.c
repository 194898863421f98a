// Preloaded into a gateway, this makes the disk under data.mdb slow or full. Files in $DISK_FAULTS switch it:
//
//   hold-sync   fdatasync waits while the file exists
//   hold-meta   so does the synchronous write of LMDB's meta page, with its bytes in the page cache already
//   hold-open   so does mapping the file, when LMDB has read the number of the latest transaction
//   fail-write  the pages of a commit meet ENOSPC
//   fail-sync   fdatasync does, as where space is allocated late
//   fail-meta   the meta page does, as where nothing is overwritten in place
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

static bool is_store(int fd) {
  char link[32], file[PATH_MAX] = "";
  snprintf(link, sizeof link, "/proc/self/fd/%d", fd);
  return readlink(link, file, sizeof file - 1) > 0 && strstr(file, "/data.mdb");
}

static bool is_on(const char *name, int fd) { return access(path_of(name), F_OK) == 0 && is_store(fd); }

static void hold(const char *name, int fd) {
  if (!is_on(name, fd)) return;
  close(creat(path_of("held"), 0600));
  while (is_on(name, fd)) usleep(2000);
}

static int no_space(void) {
  errno = ENOSPC;
  return -1;
}

int fdatasync(int fd) {
  hold("hold-sync", fd);
  return is_on("fail-sync", fd) ? no_space() : REAL(fdatasync)(fd);
}

ssize_t pwrite64(int fd, const void *bytes, size_t length, off64_t offset) {
  bool synchronous = fcntl(fd, F_GETFL) & O_DSYNC;
  if (is_on(synchronous ? "fail-meta" : "fail-write", fd)) return no_space();
  ssize_t written = REAL(pwrite64)(fd, bytes, length, offset);
  if (synchronous && written >= 0) hold("hold-meta", fd);
  return written;
}

ssize_t writev(int fd, const struct iovec *pieces, int count) {
  return is_on("fail-write", fd) ? no_space() : REAL(writev)(fd, pieces, count);
}

void *mmap64(void *address, size_t length, int protection, int flags, int fd, off64_t offset) {
  if (fd >= 0) hold("hold-open", fd);
  return mmap(address, length, protection, flags, fd, offset);
}
