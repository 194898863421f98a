// `postern start` alone, with imports that a bundler can follow.
import { define } from './commands/start.js';
import { runProgram } from './program.js';

await runProgram({ start: define });
