// RFC 7252 section 4.2, with the default parameters of section 4.8.
const ACK_TIMEOUT_MS = 2000;
const ACK_RANDOM_FACTOR = 1.5;
const MAX_RETRANSMIT = 4;

/** Calls `send` now and at doubling intervals, then `giveUp`. Returns how to stop. */
export function retransmit(send: () => void, giveUp: () => void): () => void {
  let timer: NodeJS.Timeout;
  const attempt = (left: number, wait: number): void => {
    timer = setTimeout(() => (left === 0 ? giveUp() : attempt(left - 1, wait * 2)), wait);
    send();
  };
  attempt(MAX_RETRANSMIT, ACK_TIMEOUT_MS * (1 + Math.random() * (ACK_RANDOM_FACTOR - 1)));
  return () => clearTimeout(timer);
}
