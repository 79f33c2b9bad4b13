import { randomUUID } from 'node:crypto';
import type { Reader } from '../rows/reader';
import type { FeedStore } from './store';

/** One process's right to run a consumer. Every change to the consumer's row names the lease, so one that has lost it changes nothing. */
export class Lease {
  readonly id = randomUUID();
  private readonly lost = new AbortController();
  private timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly store: FeedStore,
    private readonly name: string,
    private readonly length: number,
  ) {}

  /** Fires once the lease is known to be gone. */
  get signal(): AbortSignal {
    return this.lost.signal;
  }

  async claim(): Promise<boolean> {
    const isWon = await this.store.alone((reader) =>
      this.store.change(reader, this.name, { owner: this.id, lease: this.length }, 'free'),
    );
    // A renewal that fails is made up for by the next, and the consumer's own statements report the cause.
    const beat = (): void =>
      void this.renew()
        .catch(() => undefined)
        .then(() => this.signal.aborted || this.timer?.refresh());
    if (isWon) this.timer = setTimeout(beat, this.length / 3);
    return !!isWon;
  }

  async renew(): Promise<void> {
    if ((await this.store.alone((reader) => this.change(reader, {}))) === false) this.end();
  }

  /** Moves the cursor, unless the lease is gone or the cursor has been rewound meanwhile. */
  advance(reader: Reader, from: number, to: number): Promise<boolean> {
    return this.store.change(
      reader,
      this.name,
      { position: to, error: null, lease: this.length },
      { owner: this.id, position: from },
    );
  }

  change(reader: Reader, fields: { error?: string | null; owner?: null }): Promise<boolean> {
    return this.store.change(reader, this.name, { ...fields, lease: this.length }, { owner: this.id });
  }

  end(): void {
    clearTimeout(this.timer);
    this.lost.abort(new Error(`The consumer '${this.name}' is no longer running in this process.`));
  }
}
