/** Work that no request waits for. The sweep does it, a few steps in each write. */
export interface MaintenanceTask {
  isDue(): boolean;
  /** Inside a write: does a short piece of what is due. */
  step(): void;
}
