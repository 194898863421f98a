#!/bin/sh
# Boots systemd in a root: boot.sh ROOT [BINFMT-RULE-FILE]. machine.ts runs this in new namespaces of every kind.
set -e
[ $$ -eq 1 ]
mount --bind "$1" "$1"
cd "$1"

# Settings of the kernel are read-only, so that nothing here can change the real machine.
mount -t proc proc proc
mount --bind -o ro proc/sys proc/sys
mount -t sysfs -o ro sysfs sys
mount -t cgroup2 cgroup2 sys/fs/cgroup
mount -t tmpfs -o mode=755 tmpfs dev
for device in null zero full random urandom tty; do
  touch "dev/$device"
  mount --bind "/dev/$device" "dev/$device"
done
mkdir dev/pts
mount -t devpts -o newinstance,ptmxmode=666 devpts dev/pts
ln -s pts/ptmx dev/ptmx

# Since Linux 6.7 a user namespace has its own list of interpreters. On older kernels this mount is refused.
if [ -n "$2" ]; then
  mount -t binfmt_misc binfmt_misc media
  cat "$2" >media/register
fi

pivot_root . mnt
umount --lazy mnt
exec env -i container=other /lib/systemd/systemd --unit=multi-user.target
