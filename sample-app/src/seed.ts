import sharp from 'sharp';
import type { DataSource } from 'typeorm';
import { withEventContext } from 'typeorm-rowkit';
import type { BandsService } from './bands.service';
import { parseDetails } from './input';
import { photoColumns, type PhotoColumns } from './photos';
import { Staff } from './entities/staff';

/** A record sleeve: rings of one colour on another. */
async function sleeve(ground: string, ink: string, x: number): Promise<PhotoColumns> {
  const rings = Array.from(
    { length: 9 },
    (_ring, index) =>
      `<circle cx="${x}" cy="560" r="${70 + index * 78}" fill="none" stroke="${ink}" stroke-width="${44 - index * 4.5}"/>`,
  );
  const svg = `<svg xmlns="http://www.w3.org/2000/svg" width="900" height="900"><rect width="900" height="900" fill="${ground}"/>${rings.join('')}</svg>`;
  return photoColumns({ buffer: await sharp(Buffer.from(svg)).png().toBuffer(), originalname: 'sleeve.png' });
}

export async function seedStaff({ manager }: DataSource): Promise<void> {
  if (await manager.exists(Staff)) return;
  await manager.insert(Staff, [
    { login: 'founder', name: 'The founder' },
    { login: 'designer', name: 'Sleeve designer' },
    { login: 'treasurer', name: 'Band treasurer' },
    { login: 'manager', name: 'Tour manager', mayUndo: true },
  ]);
}

/** Gives an empty database a few bands, each with something of a past. */
export async function seed(bands: BandsService, dataSource: DataSource): Promise<void> {
  const as = <T>(actor: string, work: () => Promise<T>): Promise<T> => withEventContext({ actor }, work);
  const found = async (name: string, formedAt: string): Promise<number> =>
    (
      await as('founder', () =>
        bands.create(
          name,
          parseDetails({ formedAt, links: { site: `https://example.com/${name.toLowerCase().replace(/\W+/g, '-')}` } }),
        ),
      )
    ).id;
  const shoot = async (id: number, ground: string, ink: string, x: number): Promise<unknown> => {
    const photo = await sleeve(ground, ink, x);
    return as('designer', () => bands.update(id, photo));
  };

  const salmon = await found('Salmon', '2019-05-29T19:30+01:00');
  await shoot(salmon, '#f4a08b', '#7a2e2a', 300);
  await as('treasurer', () => bands.pay(salmon, 120_000));
  await shoot(salmon, '#12463f', '#8fd3b6', 560);
  await as('treasurer', () => bands.pay(salmon, -34_550));
  await as('manager', () => bands.rename(salmon, 'Trout Fishing'));
  // The database records raw SQL too.
  const correction = `UPDATE band SET links = '{"site":"https://example.com/trout-fishing"}' WHERE id = ${salmon}`;
  await withEventContext({ actor: 'operator', context: { sql: correction } }, () => dataSource.query(correction));

  const kites = await found('Night Kites', '2021-11-05T21:00Z');
  await shoot(kites, '#1d2150', '#f2c14e', 680);
  await as('treasurer', () => bands.pay(kites, 48_000));

  const ferry = await found('Last Ferry', '2016-02-14T18:00Z');
  await shoot(ferry, '#f0e6d2', '#d1495b', 180);
}
