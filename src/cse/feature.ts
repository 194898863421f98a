/** Something built on the core that has work of its own. It hooks in when it is made. */
export interface Feature {
  /** Called once the listeners are up. It must not wait for any peer. */
  start(): void;
  /** Called before the listeners close. The store stays open until it resolves. */
  close(): Promise<void>;
}
