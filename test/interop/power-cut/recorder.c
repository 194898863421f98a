// Preloaded into a process, this appends to $RECORDING what it does to the files below $RECORDED_ROOT, and what it
// writes to stream sockets. Each event is a line "KIND INODE NUMBER LENGTH", and then LENGTH bytes:
//
//   create, mkdir, link, unlink   the path
//   rename                        the old path, a NUL, and the new path
//   write, write-synced           the bytes, at the offset NUMBER. The second went through an O_DSYNC descriptor
//   truncate, allocate            nothing. The new size is NUMBER, or at least that
//   sync-begin, sync-end          nothing. NUMBER is the thread
//   send                          the bytes, before they leave
//
// It cannot see io_uring, raw system calls or writable maps. The test compares its replay with the real files.
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdarg.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <unistd.h>

#define REAL(function) ((__typeof__(&function))dlsym(RTLD_NEXT, #function))

static int recording = -1;
static const char *root;

__attribute__((constructor)) static void begin(void) {
  root = getenv("RECORDED_ROOT");
  recording = syscall(SYS_openat, AT_FDCWD, getenv("RECORDING"), O_WRONLY | O_APPEND | O_CREAT | O_CLOEXEC, 0600);
}

// One system call, so that the events of several threads do not mix.
static void record(const char *kind, ino_t inode, long long number, const struct iovec *pieces, size_t length) {
  int error = errno;
  char *event = malloc(96 + length);
  size_t end = sprintf(event, "%s %llu %lld %zu\n", kind, (unsigned long long)inode, number, length);
  for (size_t left = length; left > 0; pieces++) {
    size_t size = pieces->iov_len < left ? pieces->iov_len : left;
    memcpy(event + end, pieces->iov_base, size);
    end += size;
    left -= size;
  }
  if (syscall(SYS_write, recording, event, end) != (long)end) abort();
  free(event);
  errno = error;
}

static bool is_recorded(const char *path) { return root && strncmp(path, root, strlen(root)) == 0; }

// 0 unless the descriptor is of a recorded file or directory.
static ino_t inode_of(int fd) {
  char link[32], path[PATH_MAX] = "";
  struct stat status;
  int error = errno;
  snprintf(link, sizeof link, "/proc/self/fd/%d", fd);
  bool found = readlink(link, path, sizeof path - 1) > 0 && is_recorded(path) && fstat(fd, &status) == 0;
  errno = error;
  return found ? status.st_ino : 0;
}

static int named(int result, const char *kind, const char *path) {
  struct stat status = {0};
  if (result < 0 || !is_recorded(path)) return result;
  lstat(path, &status);
  record(kind, status.st_ino, 0, &(struct iovec){(void *)path, strlen(path)}, strlen(path));
  return result;
}

static int sized(int result, const char *kind, int fd, off64_t size) {
  ino_t inode = result == 0 ? inode_of(fd) : 0;
  if (inode) record(kind, inode, size, NULL, 0);
  return result;
}

static int open_recorded(const char *path, int flags, mode_t mode) {
  bool is_new = (flags & O_CREAT) && is_recorded(path) && access(path, F_OK) != 0;
  int fd = REAL(open64)(path, flags, mode);
  if (is_new) return named(fd, "create", path);
  if (fd >= 0 && (flags & O_TRUNC)) sized(0, "truncate", fd, 0);
  return fd;
}

// An offset of -1 stands for the descriptor's own.
static ssize_t write_recorded(int fd, const struct iovec *pieces, int count, off64_t offset) {
  struct stat status;
  if (root && fstat(fd, &status) == 0 && S_ISSOCK(status.st_mode)) {
    size_t length = 0;
    for (int i = 0; i < count; i++) length += pieces[i].iov_len;
    record("send", 0, 0, pieces, length);
  }
  ssize_t written = offset < 0 ? syscall(SYS_writev, fd, pieces, count) : REAL(pwritev64)(fd, pieces, count, offset);
  ino_t inode = written > 0 ? inode_of(fd) : 0;
  if (!inode) return written;
  if (offset < 0) offset = lseek64(fd, 0, SEEK_CUR) - written;
  record(fcntl(fd, F_GETFL) & O_DSYNC ? "write-synced" : "write", inode, offset, pieces, written);
  return written;
}

static int sync_recorded(long call, int fd) {
  ino_t inode = inode_of(fd);
  if (inode) record("sync-begin", inode, gettid(), NULL, 0);
  int result = syscall(call, fd);
  if (inode && result == 0) record("sync-end", inode, gettid(), NULL, 0);
  return result;
}

int open64(const char *path, int flags, ...) {
  va_list rest;
  va_start(rest, flags);
  mode_t mode = va_arg(rest, mode_t);
  va_end(rest);
  return open_recorded(path, flags, mode);
}
int open(const char *path, int flags, ...) __attribute__((alias("open64")));

ssize_t write(int fd, const void *bytes, size_t length) {
  return write_recorded(fd, &(struct iovec){(void *)bytes, length}, 1, -1);
}
ssize_t pwrite64(int fd, const void *bytes, size_t length, off64_t offset) {
  return write_recorded(fd, &(struct iovec){(void *)bytes, length}, 1, offset);
}
ssize_t pwrite(int fd, const void *bytes, size_t length, off_t offset) { return pwrite64(fd, bytes, length, offset); }
ssize_t writev(int fd, const struct iovec *pieces, int count) { return write_recorded(fd, pieces, count, -1); }
ssize_t pwritev64(int fd, const struct iovec *pieces, int count, off64_t offset) {
  return write_recorded(fd, pieces, count, offset);
}
ssize_t pwritev(int fd, const struct iovec *pieces, int count, off_t offset) {
  return write_recorded(fd, pieces, count, offset);
}

int fsync(int fd) { return sync_recorded(SYS_fsync, fd); }
int fdatasync(int fd) { return sync_recorded(SYS_fdatasync, fd); }

int ftruncate64(int fd, off64_t size) { return sized(REAL(ftruncate64)(fd, size), "truncate", fd, size); }
int ftruncate(int fd, off_t size) { return ftruncate64(fd, size); }
int posix_fallocate64(int fd, off64_t offset, off64_t length) {
  return sized(REAL(posix_fallocate64)(fd, offset, length), "allocate", fd, offset + length);
}
int posix_fallocate(int fd, off_t offset, off_t length) { return posix_fallocate64(fd, offset, length); }

int mkdir(const char *path, mode_t mode) { return named(REAL(mkdir)(path, mode), "mkdir", path); }
int link(const char *old, const char *path) { return named(REAL(link)(old, path), "link", path); }
int unlink(const char *path) { return named(REAL(unlink)(path), "unlink", path); }
int rmdir(const char *path) { return named(REAL(rmdir)(path), "unlink", path); }

int rename(const char *old, const char *path) {
  struct stat status;
  int result = REAL(rename)(old, path);
  if (result != 0 || !is_recorded(path) || lstat(path, &status) != 0) return result;
  struct iovec both[] = {{(void *)old, strlen(old) + 1}, {(void *)path, strlen(path)}};
  record("rename", status.st_ino, 0, both, both[0].iov_len + both[1].iov_len);
  return result;
}
