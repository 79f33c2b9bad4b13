import type { SaveBatch } from './save-batch';

/** The inserts, the updates or the deletes of one `save()` or `remove()`. */
export class Phase {
  private failure: { error: unknown } | undefined;

  constructor(
    /** False under `listeners: false`. */
    readonly listeners: boolean,
    /** Present where the whole call is one unit that we follow. */
    readonly batch: SaveBatch | undefined,
  ) {}

  fail(error: unknown): void {
    this.failure ??= { error };
  }

  /** Stops a statement that was waiting for its turn while another failed. */
  proceed(): void {
    if (this.failure) throw this.failure.error;
  }
}
