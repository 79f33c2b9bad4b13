import assert from 'node:assert/strict';
import type { Contender } from './contenders';
import type { Databases } from './databases';
import { Remote, type Line } from './remote';
import { median, milliseconds, printTable } from './report';
import { WORKLOADS, type Workload, type WorkloadName } from './workloads';

/** One table of the report. */
export interface Contest {
  line: Line;
  /** Those that are compared with plain TypeORM. */
  contenders: readonly Contender[];
  workloads: readonly WorkloadName[];
  /** In milliseconds. With it, rounds are fewer and shorter. */
  latency?: number;
}

const OWN: readonly Contender[] = ['orm', 'triggers'];
const PEERS: readonly Contender[] = ['typeorm-auditing', '@anchan828/typeorm-history'];
const ALL = Object.keys(WORKLOADS) as WorkloadName[];
/** The other libraries record only what `save()` writes. */
const SAVING = ALL.filter((name) => name.startsWith('save') || name.includes('requests'));

export const CONTESTS = {
  overhead: {
    line: '1',
    contenders: ['orm', 'floor of orm', 'triggers', 'floor of triggers', 'triggers in a context'],
    workloads: ALL,
  },
  peers: { line: '0.3', contenders: [...OWN, ...PEERS, 'bare trigger'], workloads: SAVING },
  network: { line: '0.3', contenders: [...OWN, ...PEERS], workloads: ['update one row', ...SAVING], latency: 1 },
} satisfies Record<string, Contest>;

interface Entrant {
  contender: Contender;
  remote: Remote;
}

/** Runs one workload in turns, and gives each entrant's cell: its median ratio to the first, which is plain TypeORM. */
async function race(
  entrants: readonly Entrant[],
  name: WorkloadName,
  { calls, warmUp, rounds }: Record<'calls' | 'warmUp' | 'rounds', number>,
): Promise<Map<Entrant, string>> {
  const results = new Map(entrants.map((entrant) => [entrant, [] as { milliseconds: number; statements: number }[]]));
  const before = await Promise.all(entrants.map(({ remote }) => remote.ask('recorded')));
  for (let round = -warmUp; round < rounds; round++) {
    for (const entrant of round % 2 ? entrants : [...entrants].reverse()) {
      const result = await entrant.remote.ask('round', name, calls);
      if (round >= 0) results.get(entrant)?.push(result);
    }
  }
  const [plain = []] = results.values();
  const cells = new Map<Entrant, string>();
  for (const [index, entrant] of entrants.entries()) {
    const { contender, remote } = entrant;
    const written = (await remote.ask('recorded')) - (before[index] ?? 0);
    const expected = contender === 'plain' ? 0 : WORKLOADS[name].events * calls * (warmUp + rounds);
    assert.equal(written, expected, `${contender} did not write its history`);
    const own = results.get(entrant) ?? [];
    const ratio = median(own.map((result, round) => result.milliseconds / (plain[round]?.milliseconds ?? NaN)));
    const figure =
      contender === 'plain' ? milliseconds(median(own.map((result) => result.milliseconds))) : `${ratio.toFixed(2)}×`;
    const count = Math.round(median(own.map(({ statements }) => statements)));
    const isCounted = ['plain', ...OWN, ...PEERS].includes(contender);
    cells.set(entrant, isCounted ? `${figure} (${count})` : figure);
  }
  return cells;
}

export async function measureOverhead(
  databases: Databases,
  title: string,
  contest: Contest,
  rounds: number,
): Promise<void> {
  const { line, latency } = contest;
  const { server } = databases;
  if (latency && server === 'sqlite') return;
  const entrants: Entrant[] = [];
  try {
    for (const contender of ['plain' as const, ...contest.contenders]) {
      if (contender === 'bare trigger' && server !== 'postgres') continue;
      const remote = await Remote.start(contender, line, databases, latency);
      entrants.push({ contender, remote });
      await remote.ask('seed', 1000);
    }
    const rows: string[][] = [];
    for (const name of contest.workloads) {
      const { calls, events, isConcurrent }: Workload = WORKLOADS[name];
      if (isConcurrent && server === 'sqlite') continue;
      const racing = entrants.filter(({ contender }) =>
        PEERS.includes(contender) ? SAVING.includes(name) : events > 0 || !contender.startsWith('floor'),
      );
      const length = latency
        ? { calls: Math.ceil(calls / 5), warmUp: 2, rounds: Math.ceil(rounds / 4) }
        : { calls, warmUp: 12, rounds };
      const cells = await race(racing, name, length);
      rows.push([name, ...entrants.map((entrant) => cells.get(entrant) ?? '')]);
    }
    printTable(title, ['Time (statements)', ...entrants.map(({ contender }) => contender)], rows);
  } finally {
    for (const { remote } of entrants) await remote.stop();
  }
}
