import { cpus, totalmem } from 'node:os';
import { Command, Option } from 'commander';
import { Databases, SERVERS, type Server } from './databases';
import { measureFile, measureGrowth, measureUpkeep } from './growth';
import { CONTESTS, measureOverhead } from './overhead';
import { measureQuestions } from './questions';
import { measureMillion } from './million';
import { measureFeed, measureSeal } from './feed';

const PARTS = [...Object.keys(CONTESTS), 'growth', 'upkeep', 'questions', 'million', 'feed', 'seal', 'file'];
const NAMES = { postgres: 'PostgreSQL', mariadb: 'MariaDB or MySQL', sqlite: 'SQLite' };

async function main(): Promise<void> {
  const { part, database, rounds } = new Command('npm run bench --')
    .addOption(new Option('--part <parts...>').choices(PARTS).default(PARTS))
    .addOption(new Option('--database <servers...>').choices(SERVERS).default(SERVERS))
    .option('--rounds <count>', 'timed rounds for each workload', Number, 21)
    .parse()
    .opts<{ part: string[]; database: Server[]; rounds: number }>();

  console.log(
    `${cpus().length} × ${cpus()[0]?.model}, ${Math.round(totalmem() / 1024 ** 3)} GiB, Node ${process.version}`,
  );
  for (const server of part.some((name) => name !== 'file') ? database : []) {
    const databases = await Databases.on(server);
    const interrupt = (): void => void databases.close().finally(() => process.exit(130));
    process.once('SIGINT', interrupt);
    try {
      const title = `${NAMES[server]} ${await databases.version()}`;
      for (const [name, contest] of Object.entries(CONTESTS))
        if (part.includes(name)) await measureOverhead(databases, `${title}: ${name}`, contest, rounds);
      if (part.includes('growth')) await measureGrowth(databases, `Growth on ${title}`);
      if (part.includes('upkeep')) await measureUpkeep(databases, `Upkeep on ${title}`);
      if (part.includes('questions')) await measureQuestions(databases, title);
      if (part.includes('million')) await measureMillion(databases, `Text search and export on ${title}`);
      if (part.includes('feed')) await measureFeed(databases, `The feed on ${title}`);
      if (part.includes('seal')) await measureSeal(databases, `The seal on ${title}`);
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
