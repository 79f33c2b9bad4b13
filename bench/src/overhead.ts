import assert from 'node:assert/strict';
import type { Contender } from './contenders';
import type { Databases } from './databases';
import { Remote, type Line } from './remote';
import { median, milliseconds, printTable } from './report';
import { WORKLOADS, type WorkloadName } from './workloads';

const WARM_UP = 12;
const OWN: readonly Contender[] = ['plain', 'orm', 'triggers'];

interface Entrant {
  contender: Contender;
  line: Line;
  remote: Remote;
}

/** Runs one workload in turns, and gives each entrant's cell: its median ratio to plain TypeORM of its own line. */
async function race(entrants: readonly Entrant[], name: WorkloadName, rounds: number): Promise<Map<Entrant, string>> {
  const { calls, events } = WORKLOADS[name];
  const results = new Map(entrants.map((entrant) => [entrant, [] as { milliseconds: number; statements: number }[]]));
  const before = await Promise.all(entrants.map(({ remote }) => remote.ask('recorded')));
  for (let round = -WARM_UP; round < rounds; round++) {
    for (const entrant of round % 2 ? entrants : [...entrants].reverse()) {
      const result = await entrant.remote.ask('round', name);
      if (round >= 0) results.get(entrant)?.push(result);
    }
  }
  const cells = new Map<Entrant, string>();
  for (const [index, entrant] of entrants.entries()) {
    const { contender, line, remote } = entrant;
    const written = (await remote.ask('recorded')) - (before[index] ?? 0);
    assert.equal(
      written,
      contender === 'plain' ? 0 : events * calls * (WARM_UP + rounds),
      `${contender} did not write its history`,
    );
    const own = results.get(entrant) ?? [];
    const plain = [...results].find(([other]) => other.contender === 'plain' && other.line === line)?.[1] ?? [];
    const ratio = median(own.map((result, round) => result.milliseconds / (plain[round]?.milliseconds ?? NaN)));
    const figure =
      contender === 'plain' ? milliseconds(median(own.map((result) => result.milliseconds))) : `${ratio.toFixed(2)}×`;
    cells.set(entrant, `${figure} (${Math.round(median(own.map(({ statements }) => statements)))})`);
  }
  return cells;
}

export async function measureOverhead(
  databases: Databases,
  title: string,
  rounds: number,
  withPeers: boolean,
): Promise<void> {
  const peers: Contender[] = [
    'plain',
    'orm',
    'triggers',
    'typeorm-auditing',
    '@anchan828/typeorm-history',
    ...(databases.server === 'postgres' ? ['bare trigger' as const] : []),
  ];
  const lineUp = [
    ['plain', '1'] as const,
    ['orm', '1'] as const,
    ['triggers', '1'] as const,
    ...(withPeers ? peers : []).map((contender) => [contender, '0.3'] as const),
  ];
  const entrants: Entrant[] = [];
  try {
    for (const [contender, line] of lineUp) {
      const remote = await Remote.start(contender, line, databases);
      entrants.push({ contender, line, remote });
      await remote.ask('seed', 1000);
    }
    const rows: string[][] = [];
    for (const name of Object.keys(WORKLOADS) as WorkloadName[]) {
      // The other libraries record only what `save()` writes.
      const racing = entrants.filter(
        ({ contender }) =>
          OWN.includes(contender) ||
          (WORKLOADS[name].events > 0 && (name.startsWith('save') || contender === 'bare trigger')),
      );
      const cells = await race(racing, name, rounds);
      rows.push([name, ...entrants.map((entrant) => cells.get(entrant) ?? '')]);
    }
    const header = entrants.map(({ contender, line }) =>
      OWN.includes(contender) ? `${contender} ${line === '1' ? '1.x' : line}` : contender,
    );
    printTable(title, ['Time (statements)', ...header], rows);
  } finally {
    for (const { remote } of entrants) await remote.stop();
  }
}
