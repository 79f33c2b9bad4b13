import {
  Body,
  ClassSerializerInterceptor,
  Controller,
  Get,
  Injectable,
  Post,
  Query,
  UseInterceptors,
} from '@nestjs/common';
import { Test } from '@nestjs/testing';
import { InjectDataSource, TypeOrmModule } from '@nestjs/typeorm';
import { expect } from 'chai';
import { DateTime } from 'luxon';
import { firstValueFrom } from 'rxjs';
import request from 'supertest';
import { Column, DataSource, Entity, PrimaryColumn } from 'typeorm';
import {
  DateTimeColumn,
  FsColumn,
  historyOf,
  MemoryStorage,
  RowEvent,
  RowkitSubscriber,
  searchEvents,
  StoredFile,
  Tracked,
} from 'typeorm-rowkit';
import { AfterColumnChange, RowkitExceptionFilter, RowkitModule } from 'typeorm-rowkit/nestjs';
import { FUTURE } from '../support/database';
import { line } from '../support/servers';

@Entity()
class Event extends RowEvent {}

@Entity()
@Tracked(() => Event)
class Gig {
  @PrimaryColumn('int') id: number;
  @Column('int', { default: 0 }) seats: number;
  @DateTimeColumn({ nullable: true }) startsAt: DateTime;
  @FsColumn({ storage: 'memory', accept: ['text/plain'], maxBytes: 5, nullable: true }) flyer: StoredFile;
}

@Injectable()
class Watcher {
  seen: number[] = [];
  @AfterColumnChange(Gig, 'seats') note(_from, to) {
    this.seen.push(to);
  }
}

@Controller()
@UseInterceptors(ClassSerializerInterceptor)
class Gigs {
  constructor(@InjectDataSource() private readonly ds: DataSource) {}

  @Post() save(@Body() { text, name, startsAt, ...rest }) {
    const flyer = text && StoredFile.from(Buffer.from(text), { originalName: name });
    return this.ds.manager.save(Gig, {
      id: 1,
      ...rest,
      startsAt: startsAt === 'now' ? DateTime.utc(2026, 5, 29) : startsAt,
      flyer,
    });
  }
  @Get() async past() {
    const history = historyOf(this.ds, Gig);
    return { state: await history.stateAt(1, FUTURE), diff: await history.diff(1, '2000-01-01', FUTURE) };
  }
  @Get('search') search(@Query('entity') entity: string) {
    return searchEvents(this.ds, { entity });
  }
  @Get('broken') broken() {
    return historyOf(this.ds, Event).events(1);
  }
}

describe('NestJS as apps run it', () => {
  let closable;
  const compile = async ({ orm = {}, controllers = [Gigs] as unknown[], providers = [Watcher] as unknown[] } = {}) => {
    const imports = [
      TypeOrmModule.forRoot({ type: 'sqljs', entities: [Event, Gig], synchronize: true, ...orm }),
      RowkitModule.forRoot({
        actor: (incoming, context) => (context.getType() === 'rpc' ? (incoming.user?.id ?? 'queue') : 'ann'),
        storages: { memory: new MemoryStorage() },
      }),
    ];
    return (closable = await Test.createTestingModule({ imports, controllers, providers } as never).compile());
  };
  const start = async (options?, adapter?) => {
    const app = (closable = (await compile(options)).createNestApplication(...(adapter ? [adapter] : []), {
      logger: false,
    }));
    await app.useGlobalFilters(new RowkitExceptionFilter()).init();
    await app.getHttpAdapter().getInstance().ready?.();
    return { app, ds: app.get(DataSource), http: () => request(app.getHttpServer()) };
  };
  afterEach(() => closable.close());

  it('serializes dates and files in plain results', async () => {
    const { http } = await start();
    const { body } = await http().post('/').send({ startsAt: 'now', text: 'hi', name: 'a.txt' }).expect(201);
    const shown = { startsAt: '2026-05-29T00:00:00.000Z', flyer: body.flyer };
    expect(body)
      .to.include(shown)
      .and.have.property('flyer')
      .that.matches(/^\w\w\/\w{32}$/);
    const { state, diff } = (await http().get('/')).body;
    expect([state, diff.startsAt, diff.flyer]).to.deep.equal([
      { id: 1, seats: 0, ...shown },
      { to: shown.startsAt },
      { to: shown.flyer },
    ]);
  });

  it('keeps its subscriber and hooks through manual and repeated initialization', async () => {
    const { app, ds, http } = await start({ orm: { manualInitialization: true } });
    for (const seats of [1, 2]) {
      await ds.initialize();
      if (seats === 2) ds.subscribers.push(new RowkitSubscriber());
      for (const body of [{}, { seats }]) await http().post('/').send(body).expect(201);
      expect((await ds.manager.find(Event)).map(({ actor }) => actor)).to.deep.equal(['ann', 'ann']);
      await ds.destroy();
    }
    expect(app.get(Watcher).seen).to.deep.equal([1, 2]);
  });

  for (const provider of [Watcher, { provide: Watcher, useFactory: async () => new Watcher() }]) {
    it(`runs the hooks of a ${'provide' in provider ? 'factory' : 'class'} provider in a module that was only compiled`, async () => {
      const module = await compile({ providers: [provider] });
      const { manager } = module.get(DataSource);
      await manager.insert(Gig, { id: 1 });
      await manager.update(Gig, 1, { seats: 1 });
      await module.init();
      await manager.update(Gig, 1, { seats: 2 });
      expect(module.get(Watcher).seen).to.deep.equal([1, 2]);
    });
  }

  async function expectStatuses({ http }) {
    const cases = [
      [{ startsAt: '05/06/2026' }, 400, 'INVALID_VALUE'],
      [{ text: 'hi', name: 'a.html' }, 415, 'FILE_TYPE_REFUSED'],
      [{ text: 'far too long', name: 'a.txt' }, 413, 'FILE_TOO_LARGE'],
    ];
    for (const [body, statusCode, code] of cases)
      expect((await http().post('/').send(body).expect(statusCode)).body).to.include({ statusCode, code });
    expect((await http().get('/search?entity=Gg').expect(400)).body).to.include({ code: 'NOT_TRACKED' });
    expect((await http().get('/broken').expect(500)).text).not.to.include('Tracked');
  }

  it('answers errors of input with a 4xx, and leaves the others alone', async () => expectStatuses(await start()));

  // Only NestJS 12 has these two packages installed.
  if (line !== '1') return;

  it('does so on Fastify', async () => {
    const { FastifyAdapter } = await import('@nestjs/platform-fastify');
    await expectStatuses(await start({}, new FastifyAdapter()));
  });

  it('does not pass a message off as a request', async () => {
    const { ClientProxyFactory, MessagePattern, Transport } = await import('@nestjs/microservices');
    @Controller()
    class Messages {
      constructor(@InjectDataSource() private readonly ds: DataSource) {}
      @MessagePattern('add') add() {
        return this.ds.manager.save(Gig, { id: 1 });
      }
    }
    const tcp = (port) => ({ transport: Transport.TCP as const, options: { host: '127.0.0.1', port } });
    const service = (closable = (await compile({ controllers: [Messages] })).createNestMicroservice({
      ...tcp(0),
      logger: false,
    }));
    await service.listen();
    const client = ClientProxyFactory.create(tcp(service.unwrap().address().port));
    await firstValueFrom(client.send('add', { user: { id: 'mallory' } })).finally(() => client.close());
    expect((await service.get(DataSource).manager.find(Event))[0].actor).to.equal('queue');
  });
});
