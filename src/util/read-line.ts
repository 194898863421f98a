import type { Readable } from 'node:stream';

/** The first line of a stream. Rejects if the stream closes first, or if the line is over `maxBytes`. */
export function readLine(stream: Readable, maxBytes: number): Promise<string> {
  return new Promise((resolve, reject) => {
    let received = Buffer.alloc(0);
    const onData = (chunk: Buffer): void => {
      received = Buffer.concat([received, chunk]);
      const end = received.subarray(0, maxBytes).indexOf('\n');
      if (end === -1 && received.length < maxBytes) return;
      stream.off('data', onData);
      if (end === -1) reject(new Error('the line is too long'));
      else resolve(received.toString('utf8', 0, end));
    };
    stream.on('data', onData).on('error', reject);
    stream.once('close', () => reject(new Error('the connection was closed')));
    if (stream.destroyed) reject(new Error('the connection was closed'));
  });
}
