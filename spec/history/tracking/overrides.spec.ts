import { expect } from 'chai';
import { Column, Entity, PrimaryColumn } from 'typeorm';
import { describeEvents, RowEvent, searchEvents, trackAll, TracksAll } from 'typeorm-rowkit';
import { onEachDatabase, refused } from '../../support/database';

@Entity()
@TracksAll({
  capture: 'triggers',
  ignore: ['seen'],
  overrides: {
    Invoice: { label: (invoice: Invoice) => invoice.code, name: 'bill', redact: ['iban'], ignore: ['note'] },
  },
})
class Event extends RowEvent {}

@Entity()
class Invoice {
  @PrimaryColumn('int') id: number;
  @Column('varchar') code: string;
  @Column('varchar') iban: string;
  @Column('varchar') password: string;
  @Column('varchar') note: string;
  @Column('int') seen: number;
}

onEachDatabase('the overrides of @TracksAll', [Event, Invoice], (db) => {
  it("add one entity's options, and keep the shared capture, lists and secrets", async () => {
    await db.ds.query(`INSERT INTO invoice VALUES (1, 'R-1', 'NL00', 'open sesame', 'late', 1)`);
    const [{ event, label }] = await describeEvents(db.ds, (await searchEvents(db.ds)).events);
    const redacted = { $rowkit: 'redacted' };
    expect([label, event.entity, event.details]).to.deep.equal([
      'R-1',
      'bill',
      { id: 1, code: 'R-1', iban: redacted, password: redacted },
    ]);
  });

  it('refuse an unknown option', () =>
    refused(
      () => trackAll(class extends RowEvent {}, { overrides: { Invoice: { lable: String } as never } }),
      'INVALID_CONFIGURATION',
      "'label'",
    ));
});
