/** A part that has work of its own, to be started and stopped. */
export interface Feature {
  /** Called once the listeners are up. It must not wait for any peer. */
  start?(): void;
  /** Called before the listeners close. The store stays open until it has finished. */
  close(): Promise<void> | void;
}
