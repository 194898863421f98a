import { spawnSync, type SpawnSyncOptions } from 'node:child_process';

/** Returns what the program printed. Its errors go straight to the terminal. */
export function run(
  program: string,
  args: readonly string[],
  options: Pick<SpawnSyncOptions, 'cwd' | 'env'> = {},
): string {
  const { error, status, stdout } = spawnSync(program, args, {
    ...options,
    encoding: 'utf8',
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  if (error) throw error;
  if (status !== 0) throw new Error(`${program} ${args.join(' ')} failed`);
  return stdout.trim();
}

export function requireTool(program: string, advice: string): void {
  if (spawnSync(program, ['--version']).error) throw new Error(`${program} is missing: ${advice}`);
}
