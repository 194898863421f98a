// Compares policies in a thread of its own. That can take minutes, and the gateway must keep answering its devices.
import { Worker } from 'node:worker_threads';
import * as v from 'valibot';
import type { DeclaredPolicy } from '../policy/layout.js';
import { codeOf, OperatorError } from '../protocol/errors.js';
import type { CseIdentity } from '../protocol/identifiers.js';

export interface Comparison {
  readonly before: readonly DeclaredPolicy[];
  readonly after: readonly DeclaredPolicy[];
  readonly home: CseIdentity;
  readonly now: number;
}

const MAX_MS = 30_000;
const MAX_HEAP_MB = 64;
const TOO_LARGE = 'these policies are too large to compare here; use postern policy apply';

/** Resolves to the lines of the diff. */
export async function compareInThread(workerData: Comparison): Promise<string[]> {
  const worker = new Worker(new URL('comparison-thread.js', import.meta.url), {
    workerData,
    resourceLimits: { maxOldGenerationSizeMb: MAX_HEAP_MB },
  });
  const timer = setTimeout(() => void worker.terminate(), MAX_MS).unref();
  worker.unref();
  try {
    const lines = await new Promise((resolve, reject) => {
      worker.once('message', resolve).once('error', reject);
      worker.once('exit', () => reject(new OperatorError(TOO_LARGE)));
    });
    return v.parse(v.array(v.string()), lines);
  } catch (error) {
    throw codeOf(error) === 'ERR_WORKER_OUT_OF_MEMORY' ? new OperatorError(TOO_LARGE) : error;
  } finally {
    clearTimeout(timer);
  }
}
