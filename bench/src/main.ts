import { cpus, totalmem } from 'node:os';
import { Command, Option } from 'commander';
import { Databases, SERVERS, type Server } from './databases';
import { measureFile, measureGrowth, measureUpkeep } from './growth';
import { measureOverhead } from './overhead';
import { measureQuestions } from './questions';

const PARTS = ['overhead', 'growth', 'upkeep', 'questions', 'file'];
const NAMES = { postgres: 'PostgreSQL', mariadb: 'MariaDB', sqlite: 'SQLite' };

async function main(): Promise<void> {
  const { part, database, rounds, peers } = new Command('npm run bench --')
    .addOption(new Option('--part <parts...>').choices(PARTS).default(PARTS))
    .addOption(new Option('--database <servers...>').choices(SERVERS).default(SERVERS))
    .option('--rounds <count>', 'timed rounds for each workload', Number, 21)
    .option('--no-peers', 'only plain TypeORM 1.x and typeorm-rowkit')
    .parse()
    .opts<{ part: string[]; database: Server[]; rounds: number; peers: boolean }>();

  console.log(
    `${cpus().length} × ${cpus()[0]?.model}, ${Math.round(totalmem() / 1024 ** 3)} GiB, Node ${process.version}`,
  );
  for (const server of part.some((name) => name !== 'file') ? database : []) {
    const databases = await Databases.on(server);
    const interrupt = (): void => void databases.close().finally(() => process.exit(130));
    process.once('SIGINT', interrupt);
    try {
      const title = `${NAMES[server]} ${await databases.version()}`;
      if (part.includes('overhead')) await measureOverhead(databases, title, rounds, peers);
      if (part.includes('growth')) await measureGrowth(databases, `Growth on ${title}`);
      if (part.includes('upkeep')) await measureUpkeep(databases, `Upkeep on ${title}`);
      if (part.includes('questions')) await measureQuestions(databases, title);
    } finally {
      process.off('SIGINT', interrupt);
      await databases.close();
    }
  }
  if (part.includes('file')) await measureFile();
}

main().catch((error: unknown) => {
  console.error(error);
  process.exit(1);
});
