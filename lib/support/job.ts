import { RowkitError, show } from '../errors';

export interface Progress {
  done: number;
  /** An estimate, made at the start. */
  total: number;
}

/** What every long-running operation takes. */
export interface JobOptions {
  /** How many rows to handle at a time; 200 by default. */
  batchSize?: number;
  onProgress?: (progress: Progress) => void;
  /** Stops the work between batches. What was done stays done, and the call can be repeated. */
  signal?: AbortSignal;
}

export interface FindingOptions<Finding> {
  /** Gets every finding; the result lists only the first 100. */
  onFinding?: (finding: Finding) => unknown;
}

export const JOB_OPTIONS = ['batchSize', 'onProgress', 'signal'] as const;

const LISTED_FINDINGS = 100;
const MAX_BATCH = 5000;

/** Keeps count for a long-running operation, and stops it when asked to. */
export class Job {
  readonly batchSize: number;
  private done = 0;
  private total = 0;

  constructor(private readonly options: JobOptions) {
    const { batchSize = 200 } = options;
    if (!Number.isInteger(batchSize) || batchSize < 1) {
      throw new RowkitError(
        'INVALID_ARGUMENT',
        {},
        `batchSize is ${show(batchSize)}. Give a whole number of 1 or more.`,
      );
    }
    this.batchSize = Math.min(batchSize, MAX_BATCH);
    this.check();
  }

  /** Counts the work, if anybody is listening. */
  async estimate(count: () => Promise<number>): Promise<void> {
    if (this.options.onProgress) this.total += await count();
  }

  check(): void {
    this.options.signal?.throwIfAborted();
  }

  advance(count: number): void {
    this.done += count;
    this.options.onProgress?.({ done: this.done, total: Math.max(this.total, this.done) });
    this.check();
  }
}

export async function report<Finding>(
  listed: Finding[],
  options: FindingOptions<Finding>,
  finding: Finding,
): Promise<void> {
  if (listed.length < LISTED_FINDINGS) listed.push(finding);
  await options.onFinding?.(finding);
}
