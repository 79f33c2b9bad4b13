import type { ObjectLiteral } from 'typeorm';
import type { ColumnMetadata } from 'typeorm/metadata/ColumnMetadata.js';
import type { Dialect } from '../dialects/dialect';
import type { SqlColumn } from '../dialects/rows';
import type { Place } from '../errors';
import { getPath, isNil } from '../support/collections';
import { driverConversions, joinedTransformer } from '../typeorm/internals';
import { Mark, portableOf, type Encoded, type PortableValue } from '../values/encoded';
import type { Kind } from '../values/kinds';
import { plainCodec, type Codec } from '../codecs/codec';
import { converters, type ConversionContext, type Converter } from './converter';
import { ExactCodec } from '../codecs/exact-codec';

export type Surroundings = Omit<ConversionContext, 'place'>;

/** One column of a table, and the conversions between its property's value and what the database holds. */
export class Column implements SqlColumn {
  /** Names the column within a stored row. It is the property's path, unless a sibling class has that for another column. */
  readonly path: string;
  /** The property's path, as events and hooks have it. */
  readonly property: string;
  readonly steps: readonly string[];
  readonly sql: string;
  readonly kind: Kind;
  readonly isArray: boolean;
  readonly place: Place;
  readonly codec: Codec;
  readonly exact: ExactCodec;
  /** TypeORM's metadata for the column. Each class of a table has its own for an embedded. */
  readonly aliases: ColumnMetadata[];
  readonly converter: Converter | undefined;
  /** Moves on every write, so that it alone is no change. */
  readonly isAutomatic: boolean;
  /** Whether the column holds only keys, of values that a store keeps outside the database. */
  isExternal = false;
  /** For such a column, the one that is kept at a description of its value. For that one, the reverse. */
  describedBy: Column | undefined;
  describes: Column | undefined;
  /** For an end of a relation, whether the database joins it without regard to letter case, once that has been asked. */
  ignoresCase: boolean | undefined;
  private readonly transformer: ReturnType<typeof joinedTransformer>;
  private readonly hydrate: (raw: unknown) => unknown;
  private origin: Column | undefined;

  constructor(
    readonly metadata: ColumnMetadata,
    readonly dialect: Dialect,
    path = metadata.propertyPath,
  ) {
    this.path = path;
    this.property = metadata.propertyPath;
    this.aliases = [metadata];
    this.steps = this.property.split('.');
    this.sql = dialect.names.escape(metadata.databaseName);
    this.kind = dialect.values.kindOf(metadata);
    this.isArray = metadata.isArray;
    this.place = { entity: metadata.entityMetadata.name, property: this.property };
    this.converter = converters.get(metadata);
    this.codec = this.converter?.codec ?? plainCodec(metadata, dialect);
    this.exact = new ExactCodec(metadata, dialect, this.codec);
    this.isAutomatic = metadata.isVersion || metadata.isUpdateDate;
    this.transformer = this.converter ? undefined : joinedTransformer(metadata);
    this.hydrate = driverConversions(metadata).hydrate;
  }

  /** For a relation's key column, the column whose form its values take. */
  get referenced(): Column {
    const { referencedColumn } = this.metadata;
    return (this.origin ??= referencedColumn && !this.converter ? new Column(referencedColumn, this.dialect) : this);
  }

  /** The object in `entity` that holds this column and its siblings. */
  holderIn(entity: ObjectLiteral): ObjectLiteral | undefined {
    return getPath(entity, this.steps.slice(0, -1)) as ObjectLiteral | undefined;
  }

  /** The value for what `exact.select` gave. */
  read(selected: unknown): Encoded {
    return isNil(selected) ? null : this.exact.read(selected);
  }

  bind(encoded: Encoded): unknown {
    return encoded === null ? null : this.exact.bind(encoded);
  }

  param(stored: unknown): unknown {
    return isNil(stored) ? stored : this.codec.param(stored);
  }

  predict(stored: unknown): PortableValue {
    return isNil(stored) ? null : this.codec.predict(stored);
  }

  /** A fresh property value for an encoded one. */
  inflate(encoded: Encoded, surroundings?: Surroundings): unknown {
    const portable = portableOf(encoded);
    return this.fromStored(portable === null ? null : this.codec.decode(portable), surroundings);
  }

  /** The property value for what the driver returned to TypeORM. */
  load(raw: unknown, surroundings?: Surroundings): unknown {
    if (isNil(raw)) return this.fromStored(raw, surroundings);
    return this.fromStored(this.converter?.codec ? this.codec.encode(raw) : this.hydrate(raw), surroundings);
  }

  /** The stored form of a property value. */
  deflate(value: unknown, row?: ObjectLiteral): unknown {
    if (!this.converter) return this.transformer ? this.transformer.to(value) : value;
    return isNil(value) ? value : this.converter.deflate(value, { place: this.place, row });
  }

  private fromStored(stored: unknown, surroundings: Surroundings | undefined): unknown {
    if (this.converter) {
      return isNil(stored) ? stored : this.converter.inflate(stored, { place: this.place, ...surroundings });
    }
    const value = stored instanceof Mark ? stored.text : stored;
    return this.transformer ? this.transformer.from(value) : value;
  }
}

/** The columns, each followed by the one that describes it. The two are always written, recorded and left out together. */
export function withDescriptions(columns: readonly Column[]): Column[] {
  return columns.flatMap((column) => (column.describedBy ? [column, column.describedBy] : column));
}
