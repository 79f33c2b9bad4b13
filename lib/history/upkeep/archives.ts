import type { DataSource } from 'typeorm';
import { RowkitError } from '../../errors';
import type { Reader } from '../../rows/reader';
import type { Session } from '../../writes/core/session';
import type { EventTable } from '../events/event-table';
import { Archive } from '../reading/archive';

export async function archiveNames(reader: Reader, { publication }: EventTable): Promise<string[]> {
  return ((await publication?.cursors(reader)) ?? []).filter(({ isArchive }) => isArchive).map(({ name }) => name);
}

/** The archives of an event table, for an erasure that needs them at hand. Refuses where one is neither given nor running here. */
export async function archivesOf(
  session: Session,
  events: EventTable,
  given: DataSource | undefined,
  call: string,
): Promise<Archive[]> {
  const { publication } = events;
  const offered = given && new Archive(session.schema, given);
  const offeredName = offered?.copyOf(events) && (await publication?.archiveName(offered.dataSource));
  const others = (await session.read((reader) => archiveNames(reader, events))).filter((name) => name !== offeredName);
  const running = others.map((name) => {
    const dataSource = publication?.runningArchive(name);
    if (dataSource) return new Archive(session.schema, dataSource);
    throw new RowkitError(
      'INVALID_ARGUMENT',
      { entity: events.metadata.name },
      `The consumer '${name}' keeps an archive, which ${call} must search too, so nothing was erased. Pass { archive }.`,
    );
  });
  return offered && offeredName !== undefined ? [offered, ...running] : running;
}
