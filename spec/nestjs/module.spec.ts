import {
  ClassSerializerInterceptor,
  Controller,
  Get,
  Injectable,
  Module,
  Post,
  Scope,
  UploadedFile,
  UseGuards,
  UseInterceptors,
  Inject,
} from '@nestjs/common';
import { FileInterceptor } from '@nestjs/platform-express';
import { Test } from '@nestjs/testing';
import { getDataSourceToken, InjectDataSource, TypeOrmModule } from '@nestjs/typeorm';
import { expect } from 'chai';
import { Transform } from 'class-transformer';
import type { DateTime } from 'luxon';
import request from 'supertest';
import { Column, type DataSource, Entity, PrimaryColumn } from 'typeorm';
import {
  DateTimeColumn,
  FsColumn,
  type History,
  historyOf,
  MemoryStorage,
  RowEvent,
  StoredFile,
  Tracked,
} from 'typeorm-rowkit';
import {
  AfterColumnChange,
  AroundColumnChange,
  BeforeColumnChange,
  InjectHistory,
  RowkitModule,
} from 'typeorm-rowkit/nestjs';
import { FUTURE, pause, refused, times } from '../support/database';
import { line, scratch } from '../support/servers';

let root: string;

@Entity()
class Event extends RowEvent {}

@Entity()
@Tracked(() => Event)
class Account {
  @PrimaryColumn('int') id: number;
  @Column('int', { default: 0 }) amount: number;
  @DateTimeColumn({ nullable: true }) openedAt: DateTime;
  @FsColumn({ path: () => root, nullable: true }) scan: StoredFile;
  @Transform(({ value }) => value && `/files/${value.key}`)
  @FsColumn({ storage: 'memory', nullable: true })
  linked: StoredFile;
}

@Injectable()
class Audit {
  lines: string[] = [];
}

@Injectable()
class Watcher {
  constructor(@Inject(Audit) private readonly audit: Audit) {}

  @BeforeColumnChange(Account, 'amount') cap(_from, to, { entity }) {
    entity.amount = Math.min(to, 100);
  }
  @AroundColumnChange(Account, 'amount') async wrap(next) {
    this.audit.lines.push('in');
    await next();
  }
  @AfterColumnChange(Account, 'amount', { dataSource: 'default' }) note(from, to) {
    this.audit.lines.push(`${from} → ${to}`);
  }
}

const guard = {
  async canActivate(context) {
    const incoming = context.switchToHttp().getRequest();
    await pause(Number(incoming.headers.user) % 7);
    incoming.user = { id: incoming.headers.user };
    return true;
  },
};

@Controller()
@UseGuards(guard)
@UseInterceptors(ClassSerializerInterceptor)
class Accounts {
  constructor(
    @InjectDataSource() private readonly dataSource: DataSource,
    @InjectHistory(Account) readonly history: History<Account>,
  ) {}

  @Post()
  @UseInterceptors(FileInterceptor('scan'))
  open(@UploadedFile() upload) {
    const { manager } = this.dataSource;
    const file = StoredFile.fromUpload(upload);
    return manager.save(
      manager.create(Account, {
        id: Number(upload.originalname),
        scan: file,
        linked: file,
        openedAt: '2026-05-29' as never,
      }),
    );
  }

  @Get()
  past() {
    return this.history.stateAt(1, FUTURE);
  }
}

describe('RowkitModule', () => {
  let app;
  const storages = { memory: new MemoryStorage() };
  const database = (name?: string) =>
    TypeOrmModule.forRoot({
      name,
      type: (line === '1' ? 'better-sqlite3' : 'sqlite') as never,
      database: ':memory:',
      entities: [Event, Account],
      synchronize: true,
    });
  const start = async (metadata) => {
    app = (await Test.createTestingModule(metadata).compile()).createNestApplication({ logger: false });
    await app.listen(0, '127.0.0.1');
  };
  const source = (name?: string): DataSource => app.get(getDataSourceToken(name));
  const upload = (id: number) =>
    request(app.getHttpServer())
      .post('/')
      .set('user', String(id))
      .field('reason', `r${id}`)
      .attach('scan', Buffer.alloc(200_000), String(id));
  const web = () =>
    start({
      imports: [
        database(),
        RowkitModule.forRoot({
          actor: ({ user }) => user.id,
          context: ({ body }) => ({ reason: body.reason }),
          storages,
        }),
        RowkitModule.forFeature([Account]),
      ],
      controllers: [Accounts],
    });
  beforeEach(() => (root = scratch()));
  afterEach(async () => {
    await app?.close().catch(() => undefined);
    app = undefined;
  });

  it('takes the actor and context from each request, after guards and through an upload', async () => {
    await web();
    await Promise.all(times(20, (id) => upload(id).expect(201)));
    await source().manager.insert(Account, { id: 99 });
    const events = await source().manager.find(Event);
    expect(events.map(({ rowId, actor, context }) => [rowId, actor, context])).to.have.deep.members([
      ...times(20, (id) => [`${id}`, `${id}`, { reason: `r${id}` }]),
      ['99', null, null],
    ]);
  });

  it('serialises a file as its key and a DateTime as ISO text, and never shows a path', async () => {
    await web();
    const { body } = await upload(1).expect(201);
    const { scan, linked } = await source().manager.findOneBy(Account, { id: 1 });
    expect(body).to.deep.equal({
      id: 1,
      amount: 0,
      scan: scan.key,
      linked: `/files/${linked.key}`,
      openedAt: '2026-05-29T00:00:00.000Z',
    });
    const past = await request(app.getHttpServer()).get('/').set('user', '1').expect(200);
    expect(past.text).to.include(scan.key).and.not.include(root);
  });

  it('serves named DataSources, with async options and hooks on providers', async () => {
    @Injectable()
    class Options {
      createRowkitOptions = async () => ({ storages });
    }
    @Module({ providers: [{ provide: 'storages', useValue: storages }], exports: ['storages'] })
    class Config {}
    @Injectable()
    class Reader {
      constructor(@InjectHistory(Account, 'second') readonly history: History<Account>) {}
    }
    await start({
      imports: [
        database(),
        database('second'),
        RowkitModule.forRootAsync({
          imports: [Config],
          inject: ['storages'],
          useFactory: async (given) => ({ storages: given }),
        }),
        RowkitModule.forRootAsync({ name: 'second', useClass: Options }),
        RowkitModule.forFeature([Account], 'second'),
      ],
      providers: [Audit, Watcher, { provide: 'alias', useExisting: Watcher }, Reader],
    });
    for (const [name, amount] of [
      [undefined, 500],
      ['second', 7],
    ] as const) {
      await source(name).manager.insert(Account, { id: 1 });
      await source(name).manager.update(Account, 1, { amount });
    }
    expect(app.get(Audit).lines).to.deep.equal(['in', '0 → 100', 'in']);
    expect([
      (await historyOf(source(), Account).stateAt(1, FUTURE)).amount,
      (await app.get(Reader).history.stateAt(1, FUTURE)).amount,
    ]).to.deep.equal([100, 7]);
  });

  const withHook = (decorator, options = {}) => {
    @Injectable(options)
    class Provider {
      @decorator hook() {
        return undefined;
      }
    }
    return start({ imports: [database(), RowkitModule.forRoot()], providers: [Provider] });
  };
  it('refuses at start-up a hook for an unknown property', () =>
    refused(withHook(AfterColumnChange(Account, 'amuont' as never)), 'UNKNOWN_PROPERTY', 'Account.amuont'));
  it('refuses a hook for an unknown entity', () =>
    refused(withHook(AfterColumnChange(Audit, 'lines')), 'INVALID_CONFIGURATION', 'Provider.hook'));
  it('refuses a hook on a request-scoped provider', () =>
    refused(
      withHook(AfterColumnChange(Account, 'amount'), { scope: Scope.REQUEST }),
      'INVALID_CONFIGURATION',
      'singleton',
    ));
  it('refuses the history of an entity that has none', () =>
    refused(start({ imports: [database(), RowkitModule.forFeature([Event])] }), 'NOT_TRACKED', 'Event'));
});
