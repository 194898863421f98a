import { spawnSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import * as v from 'valibot';
import { OperatorError } from '../../protocol/errors.js';

const reportSchema = v.object({
  resources: v.number(),
  instances: v.number(),
  /** The first faults. `faultCount` counts all of them. */
  faults: v.array(v.string()),
  faultCount: v.number(),
});
export type CheckReport = v.InferOutput<typeof reportSchema>;

/** Checks a store in a child process, because some corruption makes LMDB crash with a signal. */
export function checkInSubprocess(directory: string, owner: string): CheckReport {
  const script = fileURLToPath(new URL('check-process.js', import.meta.url));
  const { status, signal, stdout, stderr } = spawnSync(process.execPath, [script, directory, owner], {
    encoding: 'utf8',
  });
  if (status === 0) return v.parse(reportSchema, JSON.parse(stdout));
  if (signal !== 'SIGSEGV' && signal !== 'SIGBUS' && signal !== 'SIGABRT')
    throw new OperatorError(stderr?.trim() || `the check did not finish (${signal ?? status})`);
  const fault = `the store's pages are damaged: reading them ended in ${signal}`;
  return { resources: 0, instances: 0, faults: [fault], faultCount: 1 };
}
