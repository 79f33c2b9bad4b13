import { isUtf8 } from 'node:buffer';
import type { ColumnMetadata } from 'typeorm/metadata/ColumnMetadata.js';
import type { Dialect } from '../dialects/dialect';
import type { Reading } from '../dialects/exact';
import { isObject } from '../support/collections';
import { formatSqlTime, fractionOf, parseSqlTime, parseTime, trimFraction } from '../support/time';
import { Exact, Mark, portableOf, type Encoded, type PortableValue } from '../values/encoded';
import { hasDelicateNumber, hasLossyNumber, hasSortedKeys, isDeeperThan, STORED_JSON_DEPTH } from '../values/json-text';
import type { Kind } from '../values/kinds';
import { parseJson, type Codec } from './codec';

const INSTANT = /^\d{4}-\d\d-\d\dT[\d:]{8}\.\d{3}Z$/;
export const DAY_TEXT = /^\d{4}-\d\d-\d\d$/;
const NUMBER = /^-?\d+(\.\d+)?$/;

function utcText(milliseconds: number): string {
  return formatSqlTime(milliseconds, fractionOf(milliseconds), '+00');
}

export function isInstantText(value: unknown): value is string {
  return typeof value === 'string' && INSTANT.test(value);
}

/**
 * Reads one column's values for stored rows. Where the portable form would not store the same value again, in any process zone
 * and under any settings of the driver, the database's own text is kept beside it.
 */
export class ExactCodec {
  /** The family of column types that this column's text is written for. */
  readonly type: string;
  private readonly kind: Kind;
  /** Whether the codec is that of a DateTime column, which reads times by itself. */
  private readonly readsTimes: boolean;

  constructor(
    private readonly column: ColumnMetadata,
    private readonly dialect: Dialect,
    private readonly codec: Codec,
  ) {
    this.kind = dialect.values.kindOf(column);
    this.type = codec.holdsJson ? 'json' : dialect.exact.typeOf(column);
    this.readsTimes = !!codec.holdsTime;
  }

  select(expression: string): string {
    return this.dialect.exact.select(this.column, expression);
  }

  /** The value for what `select` gave, which is not null. */
  read(selected: unknown): Encoded {
    const { codec, kind } = this;
    if (selected instanceof Uint8Array) return this.ofBytes(selected);
    if (isObject(selected)) return codec.encode(selected);
    if (kind === 'text' && this.type === 'text' && !this.readsTimes) return String(selected);
    return this.ofReading(
      this.dialect.exact.read(this.column, typeof selected === 'number' ? selected : String(selected)),
    );
  }

  /** The value that text of this column's type stands for in this process; `undefined` if only the database can say. */
  reread(text: string): Encoded | undefined {
    const reading = this.dialect.exact.reread(this.column, text);
    return reading && this.ofReading(reading);
  }

  bind(value: Encoded): unknown {
    const { exact } = this.dialect;
    if (value instanceof Exact && value.text !== undefined) {
      return value.type === 'bytes' ? Buffer.from(value.text, 'base64') : exact.param(this.column, value.text);
    }
    const portable = portableOf(value);
    if (portable === null) return null;
    if (this.type === 'timestamptz' && isInstantText(portable)) {
      // `pg` 8 writes a Date by the local clock, and drops the seconds that an old zone's offset has.
      const text = utcText(Date.parse(portable));
      if (exact.reread(this.column, text)) return text;
    }
    const isFraction =
      this.type === 'number' && !Number.isSafeInteger(Number(portable)) && Number.isFinite(Number(portable));
    const isBinary =
      typeof portable === 'number' || (this.kind === 'decimal' && !this.dialect.traits.enforcesColumnTypes);
    return isFraction && isBinary ? exact.number(Number(portable)) : this.codec.bind(portable);
  }

  private ofBytes(bytes: Uint8Array): Encoded {
    const buffer = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
    const portable = this.codec.encode(buffer);
    // Base64 could be taken for text once the column has been retyped, so bytes always say what they are.
    if (this.kind === 'bytes') return new Exact(portable, 'bytes');
    return this.kind === 'text' && isUtf8(buffer) && this.dialect.traits.enforcesColumnTypes
      ? portable
      : new Exact(portable, 'bytes', buffer.toString('base64'));
  }

  private ofReading({ loaded, text }: Reading): Encoded {
    const { codec } = this;
    if (loaded instanceof Uint8Array) return this.ofBytes(loaded);
    if (codec.holdsJson) {
      if (!codec.isSufficient && isDeeperThan(text, STORED_JSON_DEPTH)) return new Mark('raw', text);
      const portable = parseJson(text);
      return codec.isSufficient || this.isOrdinaryJson(portable, text) ? portable : new Exact(portable, 'json', text);
    }
    const portable = codec.encode(this.kind === 'instant' && this.type !== 'text' ? this.timeIn(loaded, text) : loaded);
    return codec.isSufficient || this.isOrdinary(portable, text)
      ? portable
      : new Exact(portable, this.kind === 'bytes' && !this.column.isArray ? 'text' : this.type, text);
  }

  /** What the codec expects for a timestamp, or an array of them. */
  private timeIn(loaded: unknown, text: string): unknown {
    if (Array.isArray(loaded)) return loaded.map((element: unknown) => element && this.timeIn(element, text));
    if (this.readsTimes && this.type === 'timestamp') return loaded;
    const given = this.readsTimes ? text : String(loaded);
    const time = parseSqlTime(given);
    if (time)
      return time.offset === undefined ? this.dialect.time.dateAt(time.wall) : new Date(time.wall - time.offset);
    return /^-?infinity$/.test(given) ? Number(given.replace('i', 'I')) : new Date(NaN);
  }

  /** Such a number is kept as text too, since the event's JSON might not give it back. */
  private mayBeRounded(text: string): boolean {
    return this.dialect.traits.roundsJsonNumbers && hasDelicateNumber(text);
  }

  private isOrdinaryJson(portable: PortableValue, text: string): boolean {
    if (portable instanceof Mark) return true;
    // Null would be taken for SQL's NULL, and a string for what a text column held before it was retyped.
    if (portable === null || typeof portable === 'string' || this.mayBeRounded(text)) return false;
    if (!this.dialect.exact.keepsJsonText(this.column)) return !hasLossyNumber(text);
    return JSON.stringify(portable) === text && (!this.dialect.traits.sortsJsonKeys || hasSortedKeys(portable));
  }

  private isOrdinary(portable: PortableValue, text: string): boolean {
    const { kind, type } = this;
    if (Array.isArray(portable)) {
      const isSimple = this.column.isArray ? /^(text|number|boolean)\[\]$/.test(type) : type === 'text';
      return (
        isSimple &&
        (this.column.isArray ? this.dialect.exact.listText(portable) : (portable as string[]).join(',')) === text
      );
    }
    if (this.column.isArray || kind === 'bytes') return false;
    if (this.readsTimes || kind === 'instant') return this.isOrdinaryTime(portable, text);
    if (kind === 'boolean')
      return /^[01]$/.test(text) || (this.dialect.traits.enforcesColumnTypes && text === JSON.stringify(portable));
    if (kind === 'integer' || kind === 'float')
      return (
        typeof portable === 'number' &&
        String(portable) === text &&
        (kind === 'float' ? !this.mayBeRounded(text) : Number.isSafeInteger(portable))
      );
    if (kind === 'date') return portable === text && DAY_TEXT.test(text) && !!parseTime(text);
    if (kind === 'bigint' || kind === 'decimal') {
      const survives =
        this.dialect.traits.enforcesColumnTypes || kind === 'bigint'
          ? portable === text
          : String(Number(portable)) === text;
      return NUMBER.test(text) && survives;
    }
    return (typeof portable === 'string' || typeof portable === 'number') && String(portable) === text;
  }

  private isOrdinaryTime(portable: PortableValue, text: string): boolean {
    if (typeof portable !== 'string' || !(INSTANT.test(portable) || DAY_TEXT.test(portable))) return false;
    const milliseconds = Date.parse(portable);
    if (this.type === 'timestamptz') {
      const isStable = this.readsTimes || this.dialect.exact.reread(this.column, text) !== undefined;
      return isStable && utcText(milliseconds) === text;
    }
    // A plain column without a zone is shown by the clock of the process.
    const param = this.codec.bind(portable);
    return typeof param === 'string' && (this.type === 'timestamp' ? trimFraction(param) : param) === text;
  }
}
