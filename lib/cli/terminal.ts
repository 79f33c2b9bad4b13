import { styleText } from 'node:util';
import { Presets, SingleBar } from 'cli-progress';
import { RowkitError } from '../errors';
import type { Progress } from '../support/job';
import { inFlags } from './wording';

/** The exit status after an error. */
export const FAILED = 2;

/** Control characters, and those that reorder or break text. */
const UNSAFE = /[\p{Cc}\u061c\u200e\u200f\u2028-\u202e\u2066-\u2069]/gu;

/** Stored text as it may safely reach a terminal. */
export function safe(text: string): string {
  return text.replace(UNSAFE, (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`);
}

function safeLines(text: string): string {
  return text.split('\n').map(safe).join('\n');
}

export function paint(style: 'bold' | 'dim' | 'red' | 'green', text: string): string {
  return process.stdout.isTTY && process.stdout.hasColors() ? styleText(style, text) : text;
}

export function toJsonText(value: unknown, indent?: number): string {
  const replacer = function (this: Record<string, unknown>, key: string, member: unknown): unknown {
    const original = this[key];
    return Buffer.isBuffer(original)
      ? original.toString('base64')
      : typeof member === 'bigint'
        ? String(member)
        : member;
  };
  return safeLines(JSON.stringify(value ?? null, replacer, indent));
}

const writeOut = process.stdout.write.bind(process.stdout);

/** Sends what the application's own code prints to standard error, so that standard output holds only the result. */
export function keepOutputApart(): void {
  process.stdout.write = process.stderr.write.bind(process.stderr);
}

export function print(lines: readonly string[]): void {
  if (lines.length > 0) writeOut(`${lines.join('\n')}\n`);
}

/** Resolves once it is written, and to false if the reader has left. */
export function write(bytes: Buffer): Promise<boolean> {
  return new Promise((resolve) => writeOut(bytes, (error) => resolve(!error)));
}

export function printNote(text: string): void {
  process.stderr.write(`rowkit: ${text}\n`);
}

export function printError(error: unknown, asJson: boolean): void {
  const text = error instanceof Error ? error.message || String((error as NodeJS.ErrnoException).code) : String(error);
  const [code, message] = error instanceof RowkitError ? [error.code, inFlags(text)] : [undefined, text];
  // Further lines are indented, so that stored text cannot pass for a message of its own.
  process.stderr.write(
    `${asJson ? toJsonText({ error: { code, message } }) : `rowkit: ${safeLines(message).replaceAll('\n', '\n  ')}`}\n`,
  );
}

/** Runs `work` with a progress bar, if there is a terminal to show it on. */
export async function withProgress<T>(
  label: string,
  work: (onProgress?: (progress: Progress) => void) => Promise<T>,
): Promise<T> {
  if (!process.stderr.isTTY) return work();
  const format = '{label} {bar} {percentage}% ({value}/{total})';
  const bar = new SingleBar(
    { format, stream: process.stderr, clearOnComplete: true, linewrap: true },
    Presets.shades_classic,
  );
  bar.start(1, 0, { label: safe(label) });
  try {
    return await work(({ done, total }) => {
      bar.setTotal(total);
      bar.update(done);
    });
  } finally {
    bar.stop();
  }
}
