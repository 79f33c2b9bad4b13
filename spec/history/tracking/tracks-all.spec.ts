import { expect } from 'chai';
import {
  ChildEntity,
  Column,
  Entity,
  EntitySchema,
  JoinTable,
  ManyToMany,
  PrimaryColumn,
  TableInheritance,
  ViewColumn,
  ViewEntity,
} from 'typeorm';
import { historyOf, RowEvent, searchEvents, trackAll, Tracked, TracksAll } from 'typeorm-rowkit';
import { brief } from '../../fixtures/shop';
import { onEachDatabase, refused } from '../../support/database';
import { warningsOf } from '../../support/warnings';

@Entity()
class Job {
  @PrimaryColumn('int') id: number;
}

@Entity()
class Role {
  @PrimaryColumn('int') id: number;
}

const text = { type: 'varchar', default: 'plain' } as const;

class Bank {
  @Column(text) iban: string;
}

@Entity('member')
@TableInheritance({ column: { name: 'kind', type: 'varchar' } })
class Member {
  @PrimaryColumn('int') id: number;
  @Column(text) secretary: string;
  @Column(text) iban: string;
  @Column(text) cache: string;
  @Column(text) passwordHash: string;
  @Column({ ...text, name: 'API_KEY' }) access: string;
  @Column({ ...text, select: false }) notes: string;
  @Column(text) designToken: string;
  @Column(text) v2Token: string;
  @Column(text) clientsecret: string;
  @Column(() => Bank) bank: Bank;
  @Column('boolean', { default: false }) hasPassword: boolean;
  @ManyToMany(() => Role) @JoinTable() roles: Role[];
}

@ChildEntity()
class Admin extends Member {
  @Column({ ...text, nullable: true }) totpSecret: string;
}

@Entity('member', { synchronize: false })
class MemberName {
  @PrimaryColumn('int') id: number;
  @Column({ ...text, name: 'notes' }) remark: string;
}

@ViewEntity({ expression: 'SELECT 1 AS id' })
class Report {
  @ViewColumn() id: number;
}

const Memo = new EntitySchema<{ id: number }>({ name: 'Memo', columns: { id: { type: 'int', primary: true } } });

onEachDatabase('@TracksAll', [], (db) => {
  for (const capture of ['orm', 'triggers'] as const) {
    it(`tracks every entity by ${capture}, and redacts what looks secret`, async () => {
      @Entity()
      @TracksAll({
        except: [Job],
        redact: ['iban'],
        ignore: ['Member.cache', 'absent'],
        record: ['designToken'],
        capture,
      })
      class Event extends RowEvent {}
      @Entity()
      class OwnEvent extends RowEvent {}
      @Entity()
      @Tracked(() => OwnEvent)
      class Own {
        @PrimaryColumn('int') id: number;
        @Column(text) iban: string;
      }
      const ds = await db.fresh({
        entities: [MemberName, Event, OwnEvent, Own, Job, Role, Member, Admin, Report, Memo],
      });
      for (const entity of [Job, Role, Own, Memo]) await ds.manager.insert(entity, { id: 1 });
      await ds.manager.save(Admin, { id: 1, roles: [{ id: 1 }] });

      expect(brief((await searchEvents(ds)).events)).to.have.members([
        'role 1 insert',
        'role 1 link',
        'own 1 insert',
        'memo 1 insert',
        'member 1 insert',
        'member 1 link',
        'member.MemberName 1 insert',
      ]);
      const [{ details }] = await historyOf(ds, Admin).events(1);
      const redacted = Object.keys(details).filter((name) => details[name].$rowkit === 'redacted');
      expect(redacted).to.have.members([
        'iban',
        'passwordHash',
        'access',
        'notes',
        'totpSecret',
        'v2Token',
        'clientsecret',
        'bank.iban',
      ]);
      await ds.manager.update(MemberName, 1, { remark: 'hush' });
      expect([
        await historyOf(ds, Admin).count(1),
        JSON.stringify(await ds.manager.find(Event)).includes('hush'),
      ]).to.deep.equal([3, false]);
      expect(details)
        .to.include({ secretary: 'plain', designToken: 'plain', hasPassword: false })
        .and.not.have.property('cache');
      expect((await ds.manager.find(OwnEvent))[0].details).to.deep.equal({ id: 1, iban: 'plain' });
    });
  }

  it('holds only for a DataSource that has the event entity', async () => {
    @Entity()
    class Event extends RowEvent {}
    trackAll(Event);
    await db.fresh({ entities: [Event, Role] });
    await refused(historyOf(await db.join({ entities: [Role] }), Role).events(1), 'NOT_TRACKED');
  });

  it('refuses a wrong set-up', async () => {
    @Entity()
    @TracksAll()
    class First extends RowEvent {}
    @Entity()
    @TracksAll({ except: () => [Job] })
    class Second extends RowEvent {}
    await refused(db.fresh({ entities: [First, Second, Job, Role] }), 'INVALID_CONFIGURATION', 'Role', 'except');
    await refused(() => trackAll(Role as never), 'INVALID_CONFIGURATION', 'RowEvent');
    await refused(() => trackAll(First, { exept: [] } as never), 'INVALID_CONFIGURATION', "'except'");
  });

  it('warns once of secrets that @Tracked records, and of a redact that matches nothing', async () => {
    @Entity()
    @TracksAll({ redact: ['ibna'], except: ['Jbo'] })
    class Event extends RowEvent {}
    abstract class Login {
      @PrimaryColumn('int') id: number;
      @Column(text) password: string;
    }
    @Entity()
    @Tracked(() => Event)
    class Careless extends Login {}
    @Entity()
    @Tracked(() => Event, { redact: [] })
    class Deliberate extends Login {}
    const warnings = await warningsOf(async () => {
      const ds = await db.fresh({ entities: [Event, Careless, Deliberate] });
      Tracked(() => Event, { redact: [] })(Deliberate);
      await ds.manager.insert(Careless, { id: 1 });
      expect((await historyOf(ds, Careless).events(1))[0].details.password).to.equal('plain');
    });
    expect(warnings).to.have.length(2);
    expect(warnings.join()).to.match(/Careless: .* password.*ibna, Jbo/);
  });
});
