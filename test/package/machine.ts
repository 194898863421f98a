// A throw-away Debian with systemd as its first process. It has its own users, processes, mounts and network.
import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, readdirSync, readFileSync, rmdirSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { until } from '../support/gateway.js';

const BOOT = fileURLToPath(new URL('../../../test/package/boot.sh', import.meta.url));
const ARM64_RULE = '/usr/lib/binfmt.d/qemu-aarch64.conf';
const PATH = '/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin';

export async function run(program, args, options = {}) {
  try {
    return (await promisify(execFile)(program, args, options)).stdout.trim();
  } catch (error) {
    throw Object.assign(error, { message: `${error.message}${error.stdout}` });
  }
}

/** Installs the least that has apt and systemd: no Node, and no compiler. `foreign` adds that architecture's libraries. */
export async function bootstrap(root, foreign) {
  const native = await run('dpkg', ['--print-architecture']);
  const more = foreign ? [`--architectures=${native},${foreign}`, `--include=libstdc++6:${foreign}`] : [];
  const quick = ['--dpkgopt=force-unsafe-io', '--dpkgopt=path-exclude=/usr/share/locale/*'];
  await run('mmdebstrap', ['--variant=apt', '--include=systemd,passwd', ...quick, ...more, 'bookworm', root]);
}

/** A new control group below that of this process, for systemd to manage. */
function makeControlGroup(name) {
  const [, mounted] = /^\S+ (\S+) cgroup2 /m.exec(readFileSync('/proc/mounts', 'utf8'));
  const [, own] = /^0::(.*)/m.exec(readFileSync('/proc/self/cgroup', 'utf8'));
  const group = join(mounted, own, name);
  mkdirSync(group);
  return group;
}

function removeControlGroup(group) {
  for (const entry of readdirSync(group, { withFileTypes: true }))
    if (entry.isDirectory()) removeControlGroup(join(group, entry.name));
  rmdirSync(group);
}

/** With `emulate`, arm64 programs run under qemu-user. */
export async function boot(root, emulate) {
  const group = makeControlGroup(`${basename(root)}-${process.pid}`);
  // The shell waits until it has its IDs and its control group. Should this process die, so does the machine.
  const namespaces = 'unshare --mount --pid --net --uts --ipc --cgroup --kill-child';
  const script = `echo; read -r _ && exec setpriv --pdeathsig KILL ${namespaces} sh "$@"`;
  const child = spawn(
    'unshare',
    ['--user', 'sh', '-c', script, 'sh', BOOT, root, emulate ? ARM64_RULE : ''],
    {
      stdio: ['pipe', 'pipe', 'inherit'],
    },
  );
  const exited = once(child, 'exit');
  let isOn = true;

  /** Kills every process at once. */
  async function powerOff() {
    if (!isOn) return;
    isOn = false;
    child.kill('SIGKILL');
    await exited;
    await until(
      () => readFileSync(join(group, 'cgroup.events'), 'utf8').includes('populated 0'),
      'the power-off',
    );
    removeControlGroup(group);
  }

  try {
    await Promise.race([once(child.stdout, 'data'), exited]);
    for (const map of ['uid_map', 'gid_map']) writeFileSync(`/proc/${child.pid}/${map}`, '0 0 65536');
    writeFileSync(join(group, 'cgroup.procs'), String(child.pid));
    child.stdin.end('\n');
    const first = await until(() => systemdIn(group), 'systemd');
    const enter = (...args) => run('nsenter', ['--target', first, ...args], { env: { PATH } });
    /** Runs a shell command as the machine's root, and returns what it printed. */
    const sh = (command) => enter('--all', '--root', '--wd', 'sh', '-ec', command);
    await until(() => sh('systemctl is-active multi-user.target').catch(() => false), 'the boot', 120_000);
    /** Runs a program of the real machine on this one's network. */
    const client = (...args) => enter('--net', ...args);
    return { sh, client, powerOff };
  } catch (error) {
    await powerOff();
    throw error;
  }
}

/** The process ID of systemd. It moves to init.scope only after it has its root, so entering it is then safe. */
function systemdIn(group) {
  if (!readdirSync(group).includes('init.scope')) return undefined;
  return readFileSync(join(group, 'init.scope/cgroup.procs'), 'utf8')
    .split('\n')
    .find((pid) => pid && /^NSpid:.*\t1$/m.test(readFileSync(`/proc/${pid}/status`, 'utf8')));
}
