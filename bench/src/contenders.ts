import 'reflect-metadata';
import { createRequire } from 'node:module';
import {
  Column,
  DataSource,
  Entity,
  EventSubscriber,
  getMetadataArgsStorage,
  PrimaryGeneratedColumn,
  type DataSourceOptions,
  type Logger,
} from 'typeorm';
import type * as Rowkit from 'typeorm-rowkit';

export type Contender =
  | 'plain'
  | 'orm'
  | 'triggers'
  | 'triggers in a context'
  | 'floor of orm'
  | 'floor of triggers'
  | 'typeorm-auditing'
  | '@anchan828/typeorm-history'
  | 'bare trigger';

/** Loads a library only in the process of the contender that uses it. */
export const load = createRequire(__filename);

export abstract class Fields {
  @PrimaryGeneratedColumn() id!: number;
  @Column() name!: string;
  @Column() email!: string;
  @Column() score!: number;
  @Column() active!: boolean;
  @Column('text') notes!: string;
}

/** The entity whose history each contender keeps. */
@Entity()
export class Person extends Fields {}

/** The same columns with no history, under every contender. */
@Entity()
export class Bystander extends Fields {}

type Setup = Pick<DataSourceOptions, 'subscribers'> & { entities: (new () => object)[]; sql?: string[] };

function rowkit(capture: 'orm' | 'triggers'): Setup {
  const { RowEvent, RowkitSubscriber, track } = load('typeorm-rowkit') as typeof Rowkit;
  @Entity('history')
  class PersonEvent extends RowEvent {}
  track(Person, () => PersonEvent, { capture });
  return { entities: [PersonEvent], subscribers: [RowkitSubscriber.with({ actor: () => 'ann' })] };
}

const SETUPS: Record<Contender, (type: string) => Setup> = {
  plain: () => ({ entities: [] }),

  orm: () => rowkit('orm'),
  triggers: () => rowkit('triggers'),
  'triggers in a context': () => rowkit('triggers'),

  // `installFloor` sets these up, once the tables are filled.
  'floor of orm': () => ({ entities: [] }),
  'floor of triggers': () => ({ entities: [] }),

  'typeorm-auditing'(type) {
    const { AuditingEntity, AuditingSubscriber } = load('typeorm-auditing') as {
      AuditingEntity: (entity: object, options: object) => ClassDecorator;
      AuditingSubscriber: new () => object;
    };
    @AuditingEntity(Person, { name: 'history' })
    class PersonAudit extends Person {}
    // SQLite counts up only an `integer` key, and the library declares a bigint.
    const sequence = getMetadataArgsStorage().columns.find(({ propertyName }) => propertyName === '_seq');
    if (sequence && type === 'better-sqlite3') sequence.options.type = 'integer';
    return { entities: [PersonAudit], subscribers: [AuditingSubscriber] };
  },

  '@anchan828/typeorm-history'() {
    const { HistoryActionColumn, HistoryOriginalIdColumn, HistoryEntitySubscriber } = load(
      '@anchan828/typeorm-history',
    ) as {
      HistoryActionColumn: (options: object) => PropertyDecorator;
      HistoryOriginalIdColumn: () => PropertyDecorator;
      HistoryEntitySubscriber: new () => object;
    };
    @Entity('history')
    class PersonHistory extends Fields {
      @HistoryOriginalIdColumn() originalID!: number;
      @HistoryActionColumn({ type: 'varchar' }) action!: string;
    }
    @EventSubscriber()
    class PersonSubscriber extends HistoryEntitySubscriber {
      get entity(): object {
        return Person;
      }
      get historyEntity(): object {
        return PersonHistory;
      }
    }
    return { entities: [PersonHistory], subscribers: [PersonSubscriber] };
  },

  'bare trigger': () => ({
    entities: [],
    sql: [
      'CREATE TABLE history (id bigserial PRIMARY KEY, at timestamptz DEFAULT now(), action text, old jsonb, new jsonb)',
      `CREATE FUNCTION audit() RETURNS trigger LANGUAGE plpgsql AS
        'BEGIN INSERT INTO history (action, old, new) VALUES (TG_OP, to_jsonb(OLD), to_jsonb(NEW)); RETURN NULL; END'`,
      'CREATE TRIGGER audit AFTER INSERT OR UPDATE OR DELETE ON person FOR EACH ROW EXECUTE FUNCTION audit()',
    ],
  }),
};

export async function connect(
  contender: Contender,
  options: DataSourceOptions,
  onQuery: (sql: string, params?: unknown[]) => void,
): Promise<DataSource> {
  const { entities, subscribers, sql = [] } = SETUPS[contender](options.type);
  const ignore = (): void => undefined;
  const logger = {
    logQuery: onQuery,
    logQueryError: ignore,
    logQuerySlow: ignore,
    logSchemaBuild: ignore,
    logMigration: ignore,
    log: ignore,
  } as Logger;
  const dataSource = await new DataSource({
    ...options,
    entities: [Person, Bystander, ...entities],
    subscribers,
    logger,
    synchronize: true,
  }).initialize();
  if (options.type === 'better-sqlite3') await dataSource.query('PRAGMA synchronous = OFF');
  for (const statement of sql) await dataSource.query(statement);
  return dataSource;
}

export function values(index: number): Omit<Fields, 'id'> {
  return {
    name: `Person ${index}`,
    email: `person${index}@example.com`,
    score: index,
    active: true,
    notes: 'A line or two about this person. '.repeat(3),
  };
}

export async function countIn(dataSource: DataSource, table: string): Promise<number> {
  const [row] = await dataSource.query<{ total: string }[]>(`SELECT COUNT(*) AS total FROM ${table}`);
  return Number(row?.total);
}

/** Fills a table in raw SQL. */
export async function fill(
  dataSource: DataSource,
  table: string,
  count: number,
  notes = values(0).notes,
): Promise<void> {
  await dataSource.query(
    `INSERT INTO ${table} (name, email, score, active, notes) VALUES ('Person', 'person@example.com', 0, true, '${notes}')`,
  );
  for (let have = 1; have < count; have *= 2) {
    await dataSource.query(
      `INSERT INTO ${table} (name, email, score, active, notes) SELECT name, email, score, active, notes FROM ${table} LIMIT ${Math.min(have, count - have)}`,
    );
  }
}
