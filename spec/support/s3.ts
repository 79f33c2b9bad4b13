import { randomBytes } from 'node:crypto';
import { CreateBucketCommand, DeleteBucketCommand, S3Client } from '@aws-sdk/client-s3';
import { S3Storage } from 'typeorm-rowkit/s3';

const url = new URL(process.env.ROWKIT_S3_URL ?? 'http://rowkit-test:rowkit-test@127.0.0.1:19000');

process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED = 'true';

/** A bucket of their own for a group of tests, which are skipped where there is no S3 server. */
export function withBucket() {
  const name = `rowkit-test-${randomBytes(4).toString('hex')}`;
  const client = new S3Client({
    endpoint: url.origin,
    region: 'us-east-1',
    credentials: { accessKeyId: url.username, secretAccessKey: url.password },
    forcePathStyle: true,
    defaultsMode: 'standard',
  });
  const storage = (options = {}) => new S3Storage({ client, bucket: name, ...options });
  let exists = false;

  before(async function () {
    try {
      exists = !!(await client.send(new CreateBucketCommand({ Bucket: name })));
    } catch (error) {
      if (process.env.CI === 'true' || error.code !== 'ECONNREFUSED') throw error;
      console.log(`\nSkipped tests that need an S3 server at ${url.origin}.`);
      this.skip();
    }
  });
  after(async () => {
    if (exists) {
      for await (const { key } of storage().list()) await storage().delete(key);
      await client.send(new DeleteBucketCommand({ Bucket: name }));
    }
    client.destroy();
  });
  return { storage, url: new URL(name, url).href };
}
