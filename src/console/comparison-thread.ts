// The thread that comparison.ts starts.
import { parentPort, workerData } from 'node:worker_threads';
import { diffPolicies } from '../policy/analysis/diff.js';
import { diffLines } from '../policy/text/format-diff.js';
import type { Comparison } from './comparison.js';

// oxlint-disable-next-line typescript/no-unsafe-assignment -- Only comparison.ts starts it, with this type.
const { before, after, home, now }: Comparison = workerData;
parentPort?.postMessage(diffLines(diffPolicies(before, after, home, now)), []);
