import { expect } from 'chai';
import { Column, Entity, JoinTable, ManyToMany, ManyToOne, PrimaryColumn } from 'typeorm';
import { RowEvent, searchEvents, Tracked, undoTransaction } from 'typeorm-rowkit';
import { onEachDatabase, pause, refused } from '../../support/database';

@Entity()
class Event extends RowEvent {}

@Entity()
@Tracked(() => Event, { redact: ['token'] })
class Ticket {
  @PrimaryColumn('int') id: number;
  @Column('varchar') token: string;
}

@Entity()
@Tracked(() => Event)
class Scan {
  @PrimaryColumn('int') id: number;
  @ManyToOne(() => Ticket, { onDelete: 'CASCADE' }) ticket: Ticket;
}

@Entity()
@Tracked(() => Event)
class Buyer {
  @PrimaryColumn('int') id: number;
  @Column('int') closed: number;
  @ManyToMany(() => Ticket) @JoinTable() tickets: Ticket[];
}

onEachDatabase('an undo that leaves rows out', [Event, Ticket, Scan, Buyer], (db) => {
  const undo = async (options) => undoTransaction(db.ds, (await searchEvents(db.ds)).events[0].transactionId, options);
  const closed = async () => (await db.manager.findOneBy(Buyer, { id: 1 })).closed;
  const close = () =>
    db.ds.transaction(async (manager) => {
      await manager.update(Buyer, 1, { closed: 1 });
      await manager.delete(Ticket, 1);
    });
  const NOTHING = { inserted: 0, updated: 0, deleted: 0, linked: 0, unlinked: 0 };
  beforeEach(async () => {
    await db.manager.insert(Ticket, { id: 1, token: 'hush' });
    await db.manager.insert(Scan, { id: 1, ticket: { id: 1 } });
    await db.manager.save(Buyer, { id: 1, closed: 0, tickets: [{ id: 1 }] });
    await pause();
  });
  afterEach(() => db.expectAgreement(Ticket, Scan, Buyer));

  it('passes over a row that cannot come back and what needs it, and lists them', async () => {
    await close();
    await refused(undo({}), 'VALUE_NOT_RECORDED', 'skipUnrecorded');
    expect(await undo({ skipUnrecorded: true })).to.deep.equal({
      ...NOTHING,
      updated: 1,
      skipped: [
        { entity: 'Ticket', rowId: '1', property: 'token' },
        { entity: 'Scan', rowId: '1', property: 'ticket.id' },
      ],
    });
    expect(await closed()).to.equal(0);
    expect(await undo({ skipUnrecorded: true })).to.deep.equal({ ...NOTHING, updated: 1 });
  });

  it('does not delete a row whose old key cannot come back', async () => {
    await db.manager.insert(Ticket, { id: 2, token: 'kept' });
    await pause();
    await db.manager.update(Ticket, 2, { id: 3 });
    expect((await undo({ skipUnrecorded: true })).skipped).to.have.length(2);
    expect(await db.manager.findOneBy(Ticket, { id: 3 })).to.include({ token: 'kept' });
  });

  it('leaves out the entities in except', async () => {
    await close();
    await refused(undo({ except: ['Tiket'] }), 'NOT_TRACKED', 'except');
    expect(await undo({ except: [Ticket, Scan, Buyer] })).to.deep.equal(NOTHING);
    expect([await undo({ except: [Ticket, 'scan'] }), await closed()]).to.deep.equal([{ ...NOTHING, updated: 1 }, 0]);
  });
});
