import { Readable } from 'node:stream';
import { S3Client } from '@aws-sdk/client-s3';
import { expect } from 'chai';
import { EntitySchema } from 'typeorm';
import { fsColumn, jsonColumn, StoredFile } from 'typeorm-rowkit';
import { S3Storage } from 'typeorm-rowkit/s3';
import { failure, onEachDatabase, refused } from '../support/database';

/** A storage whose requests never leave the process. `answer` gives each the status and headers that S3 documents. */
function scripted(answer, options = {}) {
  process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED = 'true';
  const requests = [];
  const handle = async (request) => {
    requests.push(request);
    const [statusCode, headers = {}] = answer(request, requests);
    const text = request.headers['x-amz-copy-source'] && statusCode === 200 ? '<CopyObjectResult/>' : '';
    return { response: { statusCode, headers, body: Readable.from([Buffer.from(text)]) } };
  };
  const credentials = { accessKeyId: 'key', secretAccessKey: 'secret' };
  const client = new S3Client({
    region: 'us-east-1',
    defaultsMode: 'standard',
    credentials,
    requestHandler: { handle } as never,
  });
  return {
    storage: new S3Storage({ client, bucket: 'media', ...options }),
    puts: () => requests.filter(({ method }) => method === 'PUT'),
  };
}

const content = () => Readable.from([Buffer.from('text')]);
const ID = 'x-amz-meta-rowkit-upload';

describe("S3's documented answers", () => {
  it('stores without s3:ListBucket, and says that it is needed to tell a missing file', async () => {
    const { storage } = scripted(({ method }) => [method === 'PUT' ? 200 : 403]);
    expect(await storage.create('a', content())).to.equal(true);
    for (const call of [() => storage.stat('b'), () => storage.read('b')])
      await refused(call, 'INVALID_CONFIGURATION', 's3:ListBucket');
  });

  it('knows its own object when a PUT is repeated, and not that of another', async () => {
    for (const isOwn of [true, false]) {
      const { storage } = scripted(({ method }, requests) => {
        const puts = requests.filter((each) => each.method === 'PUT');
        if (method === 'PUT') return [puts.length === 1 ? 500 : 412];
        return puts.length === 0 ? [404] : [200, { [ID]: isOwn ? puts[0].headers[ID] : 'other' }];
      });
      expect(await storage.create('a', content())).to.equal(isOwn);
    }
  });

  it('tries again after a 409, and never takes it for a taken key', async () => {
    const conflicts = (count) =>
      scripted(({ method }, requests) => [method === 'HEAD' ? 404 : requests.length <= count + 1 ? 409 : 200]).storage;
    expect(await conflicts(2).create('a', content())).to.equal(true);
    expect((await failure(conflicts(99).create('a', content()))).$metadata.httpStatusCode).to.equal(409);
  });

  it('copies through an access point, with the type and the options', async () => {
    const bucket = 'arn:aws:s3:us-east-1:123456789012:accesspoint/media';
    const objectOptions = { ACL: 'private', ServerSideEncryption: 'aws:kms', CacheControl: 'max-age=5' };
    const { storage, puts } = scripted(() => [200, { 'content-type': 'image/png', 'content-length': '4' }], {
      bucket,
      objectOptions,
    });
    await storage.copy('a/b c', 'd');
    expect(puts()[0].headers).to.include({
      'x-amz-copy-source': `${bucket}/object/a/b%20c`,
      'content-type': 'image/png',
      'x-amz-acl': 'private',
      'x-amz-server-side-encryption': 'aws:kms',
      'cache-control': 'max-age=5',
    });
  });
});

onEachDatabase(
  'a file column on S3',
  [],
  (db) => {
    it('uploads with its type and the options, and signs a URL that downloads what can run script', async () => {
      const { storage, puts } = scripted(({ method }) => [method === 'HEAD' ? 404 : 200], {
        objectOptions: { ACL: 'private' },
      });
      const Page = new EntitySchema<{ id: number; file: StoredFile }>({
        name: 'Page',
        columns: {
          id: { type: 'int', primary: true },
          file: fsColumn({ storage, info: 'info' }),
          info: jsonColumn(),
        } as never,
      });
      const ds = await db.fresh({ entities: [Page] });
      const { file } = await ds.manager.save(Page, {
        id: 1,
        file: StoredFile.from(Buffer.from('<p>'), { originalName: 'a.html' }),
      });
      expect(puts()[0].headers).to.include({ 'content-type': 'text/html', 'x-amz-acl': 'private' });
      expect(Object.fromEntries(new URL(await file.url({ expiresIn: 60 })).searchParams)).to.include({
        'X-Amz-Expires': '60',
        'response-content-type': 'text/html',
        'response-content-disposition': 'attachment; filename="a.html"',
      });
      await refused(file.url({ expiresIn: 0 }), 'INVALID_ARGUMENT', 'expiresIn');
    });
  },
  ['sqlite'],
);
