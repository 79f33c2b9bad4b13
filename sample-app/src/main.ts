import { join } from 'node:path';
import { createApp } from './app';

async function main(): Promise<void> {
  const {
    DATABASE_URL: databaseUrl,
    S3_URL: s3Url,
    DATA_DIR: folder = join(__dirname, '..', 'var'),
    PORT: port = '3000',
  } = process.env;
  if (!/^\d+$/.test(port) || Number(port) > 65_535) throw new Error('PORT must be a number from 0 to 65535.');
  const app = await createApp({ databaseUrl, s3Url, folder });
  await app.enableShutdownHooks().listen(Number(port), '127.0.0.1');
  console.log(`The sample app is at ${await app.getUrl()}`);
  console.log('It takes the actor from the X-Actor header, which anybody can set. That is no authentication.');
}

main().catch((error: NodeJS.ErrnoException) => {
  const hint = error.code === 'EADDRINUSE' ? ' Set PORT to use another port.' : '';
  console.error(`The sample app could not start: ${error.message || error.code}${hint}`);
  process.exit(1);
});
