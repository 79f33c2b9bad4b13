/**
 * File storage in an S3 bucket.
 *
 * @module typeorm-rowkit/s3
 */

import { randomUUID } from 'node:crypto';
import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import {
  CopyObjectCommand,
  DeleteObjectCommand,
  GetObjectCommand,
  HeadObjectCommand,
  ListObjectsV2Command,
  type HeadObjectCommandOutput,
  type PutObjectCommandInput,
  type S3Client,
} from '@aws-sdk/client-s3';
import { Upload } from '@aws-sdk/lib-storage';
import type * as Presigner from '@aws-sdk/s3-request-presigner';
import { misconfigured, RowkitError, show } from './errors';
import { assertSafeKey } from './storage/file-key';
import type { ByteRange, FileStat, FileStorage } from './storage/file-storage';
import { checkSettings } from './support/options';
import { retrying } from './support/retry';

const OBJECT_OPTIONS = [
  'ACL',
  'BucketKeyEnabled',
  'CacheControl',
  'ExpectedBucketOwner',
  'Metadata',
  'SSECustomerAlgorithm',
  'SSECustomerKey',
  'SSECustomerKeyMD5',
  'SSEKMSEncryptionContext',
  'SSEKMSKeyId',
  'ServerSideEncryption',
  'StorageClass',
  'Tagging',
] as const;

export interface S3StorageOptions {
  client: S3Client;
  /** Its name, or the ARN of an access point. */
  bucket: string;
  /** The folder in the bucket that is this storage's root. */
  prefix?: string;
  /** The size of an upload's parts; 8 MiB by default. S3 takes up to 10,000 parts of at least 5 MiB. */
  partSize?: number;
  /** How many keys one listing request asks for; 1,000 by default. */
  pageSize?: number;
  /** Options of S3's PutObject for every upload and copy, such as `ServerSideEncryption`, `ACL` or `CacheControl`. */
  objectOptions?: Partial<Pick<PutObjectCommandInput, (typeof OBJECT_OPTIONS)[number]>>;
}

/** The largest object that S3 copies in one request. */
const COPY_LIMIT = 5 * 1024 ** 3;

/** The metadata by which an upload knows its own object, should its answer have been lost. */
const UPLOAD_ID = 'rowkit-upload';
const CONFLICT_PAUSES = [50, 150, 400, 1000];

/** How much of a file one request fetches, and so about what a stalled download holds in memory. */
const READ_BYTES = 4 * 1024 ** 2;

interface Part {
  bytes: Uint8Array;
  /** Of the whole file. */
  size: number;
  etag?: string;
}

function statusOf(error: unknown): number | undefined {
  return (error as { $metadata?: { httpStatusCode?: number } } | undefined)?.$metadata?.httpStatusCode;
}

function unlessMissing(error: unknown): undefined {
  if (statusOf(error) === 404 && (error as Error).name !== 'NoSuchBucket') return undefined;
  throw error;
}

/** Without `s3:ListBucket`, S3 answers 403 for a missing key too. Taking that for "missing" could cost a file that is there. */
function unlessAbsent(key: string): (error: unknown) => undefined {
  return (error) => {
    if (statusOf(error) !== 403) return unlessMissing(error);
    throw new RowkitError(
      'INVALID_CONFIGURATION',
      {},
      `S3 refused to read ${show(key)}. Either the role lacks s3:GetObject, or the file is missing and the role lacks s3:ListBucket, without which S3 does not say so. Grant both.`,
      { cause: error },
    );
  };
}

/** A client that repeats a request which ran into another on the same key. The bodies of an upload are buffers, so it can. */
function retryingConflicts(client: S3Client): S3Client {
  const isConflict = (error: unknown): boolean => statusOf(error) === 409;
  const send = (...args: Parameters<S3Client['send']>): Promise<unknown> =>
    retrying(CONFLICT_PAUSES, isConflict, () => (client.send as (...given: unknown[]) => Promise<unknown>)(...args));
  return Object.assign(Object.create(client) as S3Client, { send });
}

/** Only `url()` needs the package, so an app that makes no signed URL need not install it. */
function presigner(): typeof Presigner {
  try {
    // eslint-disable-next-line @typescript-eslint/no-require-imports -- A bundler takes this form as optional.
    return require('@aws-sdk/s3-request-presigner') as typeof Presigner;
  } catch (cause) {
    throw new RowkitError(
      'INVALID_CONFIGURATION',
      {},
      'A signed URL needs @aws-sdk/s3-request-presigner. Install it.',
      { cause },
    );
  }
}

/**
 * Keeps files in an S3 bucket, for an app that runs on more than one machine.
 *
 * ```ts
 * RowkitSubscriber.with({ storages: { media: new S3Storage({ client, bucket: 'media' }) } });
 * // @FsColumn({ storage: 'media' }) now stores s3://media/ab/ab12…
 * ```
 *
 * The role needs `s3:ListBucket` too. On a versioned bucket, deleted files stay as old versions.
 */
export class S3Storage implements FileStorage {
  readonly keepsTypes = true;
  private readonly options: S3StorageOptions;
  private readonly prefix: string;

  constructor(options: S3StorageOptions) {
    checkSettings(options, 'S3Storage', ['client', 'bucket', 'prefix', 'partSize', 'pageSize', 'objectOptions']);
    checkSettings(options.objectOptions, 'objectOptions of S3Storage', OBJECT_OPTIONS);
    const given = options as Partial<S3StorageOptions>;
    if (!given.client || !given.bucket) throw misconfigured({}, 'S3Storage needs an S3Client and a bucket. Give both.');
    this.options = options;
    const folder = (options.prefix ?? '').split('/').filter(Boolean).join('/');
    this.prefix = folder && `${folder}/`;
  }

  address(key: string): string {
    return `s3://${this.options.bucket}/${this.prefix}${key}`;
  }

  async create(key: string, content: Readable, { type }: { type?: string } = {}): Promise<boolean> {
    // Not every S3-compatible server honours the condition below, so the key is looked up as well, where the role may.
    const peek = (): Promise<HeadObjectCommandOutput | undefined> =>
      this.head(key).catch((error: unknown) => (statusOf(error) === 403 ? undefined : unlessMissing(error)));
    if (await peek()) return false;
    const id = randomUUID();
    try {
      await this.upload(key, content, {
        IfNoneMatch: '*',
        ContentType: type,
        Metadata: { ...this.options.objectOptions?.Metadata, [UPLOAD_ID]: id },
      });
      return true;
    } catch (error) {
      // The client repeats a request whose answer it did not get. That one then meets its own object, or its finished upload.
      const found = [404, 409, 412].includes(statusOf(error) ?? 0) ? await peek() : undefined;
      if (found ?? statusOf(error) === 412) return found?.Metadata?.[UPLOAD_ID] === id;
      throw error;
    }
  }

  async copy(from: string, to: string): Promise<void> {
    const { client, bucket, objectOptions = {} } = this.options;
    const source = await this.head(from).catch(unlessAbsent(from));
    const { ContentType, ContentLength = 0 } = source ?? {};
    const path = this.object(from).Key.split('/').map(encodeURIComponent).join('/');
    const command = new CopyObjectCommand({
      ...objectOptions,
      ...this.object(to),
      CopySource: bucket.startsWith('arn:') ? `${bucket}/object/${path}` : `${bucket}/${path}`,
      CopySourceSSECustomerAlgorithm: objectOptions.SSECustomerAlgorithm,
      CopySourceSSECustomerKey: objectOptions.SSECustomerKey,
      CopySourceSSECustomerKeyMD5: objectOptions.SSECustomerKeyMD5,
      ContentType,
      MetadataDirective: 'REPLACE',
      TaggingDirective: objectOptions.Tagging === undefined ? undefined : 'REPLACE',
    });
    if (source && ContentLength <= COPY_LIMIT && (await retryingConflicts(client).send(command).catch(unlessMissing)))
      return;
    // Too large for one request, or the server decodes CopySource differently from S3 and did not find it.
    const content = await this.read(from);
    if (!content) throw new RowkitError('FILE_MISSING', {}, `There is no file ${show(from)} to copy. Check the key.`);
    await this.upload(to, content, { ContentType });
  }

  /**
   * Fetches the file a part at a time, as it is read. A response that waited for a slow reader would keep one of the
   * client's sockets, and with all of them taken, a write would wait inside its transaction.
   */
  async read(key: string, { start = 0, end = Infinity }: ByteRange = {}): Promise<Readable | undefined> {
    const first = await this.readPart(key, start, end);
    return first && Readable.from(this.partsFrom(first, key, start, end), { objectMode: false });
  }

  async stat(key: string): Promise<FileStat | undefined> {
    const head = await this.head(key).catch(unlessAbsent(key));
    return head && { size: head.ContentLength ?? 0, modifiedAt: head.LastModified ?? new Date(), version: head.ETag };
  }

  async url(
    key: string,
    { expiresIn, type, disposition }: Parameters<NonNullable<FileStorage['url']>>[1],
  ): Promise<string> {
    const command = new GetObjectCommand({
      ...this.object(key),
      ResponseContentType: type,
      ResponseContentDisposition: disposition,
    });
    return presigner().getSignedUrl(this.options.client, command, { expiresIn });
  }

  async delete(key: string): Promise<void> {
    await this.options.client.send(new DeleteObjectCommand(this.object(key))).catch(unlessMissing);
  }

  async *list(): AsyncGenerator<FileStat & { key: string }> {
    const { client, bucket: Bucket, pageSize: MaxKeys } = this.options;
    let ContinuationToken: string | undefined;
    do {
      const page = await client.send(
        new ListObjectsV2Command({ Bucket, Prefix: this.prefix, MaxKeys, ContinuationToken }),
      );
      for (const { Key = '', Size = 0, LastModified = new Date() } of page.Contents ?? []) {
        if (!Key.endsWith('/')) yield { key: Key.slice(this.prefix.length), size: Size, modifiedAt: LastModified };
      }
      ContinuationToken = page.IsTruncated ? page.NextContinuationToken : undefined;
    } while (ContinuationToken);
  }

  private async *partsFrom(first: Part, key: string, start: number, end: number): AsyncGenerator<Uint8Array> {
    const { size, etag } = first;
    let { bytes } = first;
    for (let position = start; bytes.length > 0;) {
      yield bytes;
      position += bytes.length;
      if (position > Math.min(end, size - 1)) return;
      const next = await this.readPart(key, position, end);
      if (!next || next.etag !== etag)
        throw new RowkitError(
          'FILE_MISSING',
          {},
          `The file ${show(key)} was replaced or removed while it was being read. Load its row again.`,
        );
      ({ bytes } = next);
    }
  }

  /** `undefined` if there is no such file. */
  private async readPart(key: string, start: number, end: number): Promise<Part | undefined> {
    const Range = `bytes=${start}-${Math.min(end, start + READ_BYTES - 1)}`;
    try {
      const { Body, ContentRange, ETag } = await this.options.client.send(
        new GetObjectCommand({ ...this.readable(key), Range }),
      );
      const bytes = await buffer(Body as Readable);
      return { bytes, size: Number(ContentRange?.split('/')[1] ?? 0), etag: ETag };
    } catch (error) {
      // The range starts past the end, as any does in an empty file.
      return statusOf(error) === 416 ? { bytes: Buffer.alloc(0), size: 0 } : unlessAbsent(key)(error);
    }
  }

  private object(key: string): { Bucket: string; Key: string } {
    assertSafeKey(key);
    return { Bucket: this.options.bucket, Key: this.prefix + key };
  }

  /** An object that the customer's own key encrypts is read with that key. */
  private readable(key: string): { Bucket: string; Key: string } {
    const { SSECustomerAlgorithm, SSECustomerKey, SSECustomerKeyMD5 } = this.options.objectOptions ?? {};
    return Object.assign(this.object(key), { SSECustomerAlgorithm, SSECustomerKey, SSECustomerKeyMD5 });
  }

  private head(key: string): Promise<HeadObjectCommandOutput> {
    return this.options.client.send(new HeadObjectCommand(this.readable(key)));
  }

  private async upload(key: string, content: Readable, own: Partial<PutObjectCommandInput>): Promise<void> {
    const { client, objectOptions, partSize = 8 * 1024 ** 2 } = this.options;
    const upload = new Upload({
      client: retryingConflicts(client),
      partSize,
      queueSize: 2,
      params: { ...objectOptions, ...own, ...this.object(key), Body: content },
    });
    try {
      await upload.done();
    } catch (error) {
      // If aborting the upload fails too, that error would hide the content's own.
      const cause = content.errored;
      content.destroy();
      throw cause && cause.name !== 'AbortError' ? cause : error;
    }
  }
}
