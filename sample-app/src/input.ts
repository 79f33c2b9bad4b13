import { BadRequestException, type PipeTransform } from '@nestjs/common';
import type { DateTime } from 'luxon';

export type Fields = Record<string, unknown> | undefined;

const LARGEST_ID = 2 ** 31 - 1;
const LARGEST_PAYMENT = 100_000_000;
const UNPRINTABLE = /[\p{Cc}\p{Surrogate}]/u;

export function parseId(value: unknown, name: string): number {
  const id = typeof value === 'number' || (typeof value === 'string' && /^\d+$/.test(value)) ? Number(value) : NaN;
  if (Number.isInteger(id) && id >= 1 && id <= LARGEST_ID) return id;
  throw new BadRequestException(`${name} must be a whole number from 1 to ${LARGEST_ID}.`);
}

export class IdPipe implements PipeTransform {
  transform(value: unknown): number {
    return parseId(value, 'The id');
  }
}

export function parseText(value: unknown, name: string, limit = 80): string {
  const text = typeof value === 'string' ? value.trim() : '';
  if (text !== '' && text.length <= limit && !UNPRINTABLE.test(text)) return text;
  throw new BadRequestException(`${name} must be text of 1 to ${limit} characters.`);
}

export function parseAmount(value: unknown): number {
  if (typeof value === 'number' && Number.isInteger(value) && value !== 0 && Math.abs(value) <= LARGEST_PAYMENT)
    return value;
  throw new BadRequestException(
    `amount must be a whole number of pence, not 0, and at most ${LARGEST_PAYMENT} either way.`,
  );
}

function parseLinks(value: unknown): Record<string, string> | null {
  if (value === null) return null;
  if (typeof value !== 'object' || Array.isArray(value) || Object.keys(value).length > 10) {
    throw new BadRequestException('links must be an object of at most 10 labels and addresses, or null.');
  }
  const entries = Object.entries(value).map(([label, address]): [string, string] => {
    const url = parseText(address, 'Each address in links', 300);
    if (!/^https?:\/\//i.test(url) || !URL.canParse(url))
      throw new BadRequestException('Each address in links must start with http:// or https://.');
    return [parseText(label, 'Each label in links', 30), url];
  });
  return Object.fromEntries(entries);
}

export interface Details {
  links?: Record<string, string> | null;
  formedAt?: DateTime | null;
}

/** The optional fields of a band. The date column itself reads ISO text, and refuses anything else. */
export function parseDetails({ links, formedAt }: NonNullable<Fields> = {}): Details {
  const details: Details = {};
  if (links !== undefined) details.links = parseLinks(links);
  if (formedAt !== undefined)
    details.formedAt = formedAt === null ? null : (parseText(formedAt, 'formedAt') as unknown as DateTime);
  return details;
}

/** Who the request says it is from. This is no authentication: anybody can send any name. */
export function parseActor(header: unknown): string {
  if (header === undefined) return 'anonymous';
  try {
    return parseText(decodeURIComponent(header as string), 'X-Actor', 60);
  } catch {
    throw new BadRequestException('X-Actor must be percent-encoded text of 1 to 60 characters.');
  }
}
