import type { ColumnMetadata } from 'typeorm/metadata/ColumnMetadata.js';
import { ROW_ID_LENGTH } from '../../../values/row-id';
import {
  TriggerExpressions,
  ValueDialect,
  type ContextSql,
  type TriggerColumn,
  type Gathered,
} from '../../triggers/expressions';
import { MysqlServer } from '../server';
import type { ColumnChange } from '../../triggers/program';

/** Converts anything to its text, by no other character set on the way. */
function utf8(text: string): string {
  const [, inner = text] = /^(?:CAST|CONVERT)\(([^()]*) (?:AS CHAR|USING utf8mb4)\)$/.exec(text) ?? [];
  return `CONVERT(${inner} USING utf8mb4)`;
}

/** Puts the dashes, the version and the variant of a UUID into 32 hex digits. */
function asUuid(seed: string): string {
  return `INSERT(INSERT(INSERT(INSERT(LEFT(SHA2(${seed}, 256), 32), 21, 0, '-'), 17, 1, '-8'), 13, 1, '-4'), 9, 0, '-')`;
}

/** MySQL fails on JSON that is nested deeper, so text with more brackets than this is compared as text. */
const JSON_LEVELS = 100;

const EPOCH = `TIMESTAMP '1970-01-01 00:00:00'`;

export class MysqlExpressions extends TriggerExpressions {
  readonly triggerContext: ContextSql = {
    actor: '@rowkit_actor',
    context: `CASE WHEN @rowkit_context IS NULL THEN CONCAT('{"rowkit":"sql","user":', ${this.quote(`SUBSTRING_INDEX(USER(), '@', 1)`)}, '}') WHEN LENGTH(@rowkit_context) > 4 OR CAST(@rowkit_context AS BINARY) <> 'null' THEN ${utf8('@rowkit_context')} END`,
    // NOW() stands still for a statement and its triggers.
    transactionId: `COALESCE(${utf8('@rowkit_transaction_id')}, ${utf8(asUuid(`CONCAT(CONNECTION_ID(), ' ', UNIX_TIMESTAMP(NOW(6)))`))})`,
    flags: 'flags',
  };
  override readonly gathersMoves = true;

  constructor(
    dialect: ValueDialect,
    private readonly server: MysqlServer,
  ) {
    super(dialect);
  }

  /** NOW() is from before any wait for the row's lock. SYSDATE() is not, but is ambiguous in the hour that clocks repeat. */
  override now(column: ColumnMetadata): string {
    if (this.dialect.time.isZoned(column)) return 'SYSDATE(3)';
    const started = 'TRUNCATE(CAST(@@timestamp AS DECIMAL(16, 6)), 3)';
    return `${EPOCH} + INTERVAL GREATEST(UNIX_TIMESTAMP(SYSDATE(3)), ${started}) SECOND`;
  }

  gather(changes: readonly ColumnChange[]): Gathered {
    return { details: 'now', previous: 'was', any: 'changed', changes };
  }

  value(column: TriggerColumn, sql: string): string {
    const { form, kind, metadata } = column;
    const text = this.text(column, sql);
    if (form === 'text') return `IFNULL(${this.quote(text)}, 'null')`;
    if (form === 'integer' && column.isCounted) return metadata.isGenerated ? text : `IFNULL(${text}, 'null')`;
    const mark = (member: string, json: string, close = '}'): string =>
      this.concat([this.literal(`${this.markOpening(column)}${member}`), json, `'${close}'`]);
    if (form !== 'marked') {
      // The table may have a wider type than the entity declares.
      const other = `IFNULL(${mark('"text":"', `${sql} + 0`, '"}')}, 'null')`;
      return form === 'integer'
        ? `IF(FLOOR(${sql}) % 9e15 = ${sql}, ${sql} + 0, ${other})`
        : `CASE ${sql} WHEN 0 THEN 'false' WHEN 1 THEN 'true' ELSE ${other} END`;
    }
    const isBytes = kind === 'bytes' || (metadata.type as string) === 'vector';
    const isShort = ['instant', 'date', 'decimal'].includes(kind);
    const quoted = isShort && !this.dialect.time.isZoned(metadata) ? `JSON_QUOTE(CONCAT(${sql}))` : this.quote(text);
    const marked = isBytes ? mark('"hex":"', `HEX(CAST(${sql} AS BINARY))`, '"}') : mark('"text":', quoted);
    // A value that outgrows `max_allowed_packet` makes NULL too.
    return isShort ? `IFNULL(${marked}, 'null')` : `IF(${sql} IS NULL, 'null', ${marked})`;
  }

  differs({ kind, holdsJson, metadata }: TriggerColumn, before: string, after: string): string {
    if (!['text', 'uuid', 'json', 'other'].includes(kind)) return `(NOT (${before} <=> ${after}))`;
    const bytesDiffer = `NOT (CAST(${before} AS BINARY) <=> CAST(${after} AS BINARY))`;
    if (!holdsJson) return `(${bytesDiffer})`;
    const ifValid = (isSame: string): string =>
      `IF(JSON_VALID(${before}) AND JSON_VALID(${after}), ${isSame}, 0) IS NOT TRUE`;
    if (this.server.isMariadb) {
      const sameLength = `LENGTH(JSON_COMPACT(${before})) = LENGTH(JSON_COMPACT(${after}))`;
      // Only MariaDB from 10.7 on reads this comment.
      return `(${bytesDiffer} /*M!100700 AND ${ifValid(`${sameLength} AND JSON_EQUALS(${before}, ${after})`)} */)`;
    }
    // MySQL's JSON type has one text for each value. Text that is cast to it would lose the digits of a long number.
    if (metadata.type === 'json') return `(${bytesDiffer})`;
    const canonical = (text: string): string => `CAST(CAST(${text} AS JSON) AS BINARY)`;
    const isShort = (text: string): string => `${text} NOT REGEXP '[0-9.]{16}'`;
    const isShallow = `LENGTH(CONCAT(${before}, ${after})) - LENGTH(REPLACE(REPLACE(CONCAT(${before}, ${after}), '[', ''), '{', '')) < ${JSON_LEVELS}`;
    const isSame = `${isShort(before)} AND ${isShort(after)} AND ${canonical(before)} = ${canonical(after)}`;
    return `(${bytesDiffer} AND IF(${isShallow}, ${ifValid(isSame)}, TRUE))`;
  }

  quote(text: string): string {
    return `JSON_QUOTE(${utf8(text)})`;
  }

  rowId(given: string): string {
    const text = utf8(given);
    const bytes = `CAST(${text} AS BINARY)`;
    const isDigest = `(LENGTH(${text}) = 71 AND CONVERT(${text} USING latin1) COLLATE latin1_bin REGEXP '^sha256:[0-9a-f]{64}$')`;
    const needsDigest = `LENGTH(CONVERT(${text} USING utf16)) > ${2 * ROW_ID_LENGTH} OR RIGHT(${bytes}, 1) = X'20' OR INSTR(${bytes}, X'00') > 0 OR ${isDigest}`;
    return `IF(${needsDigest}, ${utf8(`CONCAT('sha256:', SHA2(${text}, 256))`)}, ${text})`;
  }

  override uuid(): string {
    return asUuid('CONCAT(UUID(), RAND())');
  }

  protected text({ metadata, kind, form }: TriggerColumn, sql: string): string {
    // ZEROFILL pads the text.
    if (form === 'integer') return `${sql} + 0`;
    if (this.dialect.time.isZoned(metadata)) {
      // An outside client may be in any zone, and the app's sessions are most likely in the server's.
      const wall = `IF(@rowkit_context IS NULL, COALESCE(CONVERT_TZ(${sql}, @@session.time_zone, @@global.time_zone), ${sql}), ${sql})`;
      return `CONCAT(${wall}, '|', COALESCE(UNIX_TIMESTAMP(${sql}), ''))`;
    }
    // A cast would go through the character set of the connection that made the trigger.
    const isText = ['text', 'json', 'uuid', 'other'].includes(kind) && !this.dialect.values.isSpatial(metadata);
    return utf8(isText ? sql : this.dialect.exact.select(metadata, sql));
  }

  protected fromHex(hex: string): string {
    return utf8(`UNHEX('${hex}')`);
  }

  protected base64(bytes: string): string {
    return `REPLACE(${utf8(`TO_BASE64(${bytes})`)}, ${this.literal('\n')}, '')`;
  }

  protected isoTime({ metadata }: TriggerColumn, sql: string): string {
    const wall = this.dialect.time.isZoned(metadata) ? `${EPOCH} + INTERVAL UNIX_TIMESTAMP(${sql}) SECOND` : sql;
    return `DATE_FORMAT(${wall}, '%Y-%m-%dT%H:%i:%s.%f')`;
  }

  protected override withoutZeros(text: string): string {
    return `TRIM(TRAILING '0' FROM ${text})`;
  }
}
