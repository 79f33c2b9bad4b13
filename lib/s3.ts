import { Readable } from 'node:stream';
import {
  CopyObjectCommand,
  DeleteObjectCommand,
  GetObjectCommand,
  HeadObjectCommand,
  ListObjectsV2Command,
  type S3Client,
} from '@aws-sdk/client-s3';
import { Upload } from '@aws-sdk/lib-storage';
import { misconfigured, RowkitError, show } from './errors';
import { assertSafeKey } from './storage/file-key';
import type { ByteRange, FileStat, FileStorage } from './storage/file-storage';
import { checkSettings } from './support/options';

export interface S3StorageOptions {
  client: S3Client;
  bucket: string;
  /** The folder in the bucket that is this storage's root. */
  prefix?: string;
  /** The size of an upload's parts; 8 MiB by default. S3 takes up to 10,000 parts of at least 5 MiB. */
  partSize?: number;
  /** How many keys one listing request asks for; 1,000 by default. */
  pageSize?: number;
}

/** The largest object that S3 copies in one request. */
const COPY_LIMIT = 5 * 1024 ** 3;

function statusOf(error: unknown): number | undefined {
  return (error as { $metadata?: { httpStatusCode?: number } } | undefined)?.$metadata?.httpStatusCode;
}

function unlessMissing(error: unknown): undefined {
  if (statusOf(error) === 404 && (error as Error).name !== 'NoSuchBucket') return undefined;
  throw error;
}

/**
 * Files in an S3 bucket, for applications on more than one machine.
 *
 * ```ts
 * RowkitSubscriber.with({ storages: { media: new S3Storage({ client, bucket: 'media' }) } });
 * ```
 */
export class S3Storage implements FileStorage {
  private readonly options: S3StorageOptions;
  private readonly prefix: string;

  constructor(options: S3StorageOptions) {
    checkSettings(options, 'S3Storage', ['client', 'bucket', 'prefix', 'partSize', 'pageSize']);
    const given = options as Partial<S3StorageOptions>;
    if (!given.client || !given.bucket) throw misconfigured({}, 'S3Storage needs an S3Client and a bucket. Give both.');
    this.options = options;
    const folder = (options.prefix ?? '').split('/').filter(Boolean).join('/');
    this.prefix = folder && `${folder}/`;
  }

  address(key: string): string {
    return `s3://${this.options.bucket}/${this.prefix}${key}`;
  }

  async create(key: string, content: Readable): Promise<boolean> {
    // Not every S3-compatible server honours the condition below, so the key is looked up as well.
    if (await this.stat(key)) return false;
    try {
      await this.upload(key, content, '*');
      return true;
    } catch (error) {
      if (statusOf(error) === 412 || statusOf(error) === 409) return false;
      throw error;
    }
  }

  async copy(from: string, to: string): Promise<void> {
    const source = await this.stat(from);
    const CopySource = [this.options.bucket, ...this.object(from).Key.split('/')].map(encodeURIComponent).join('/');
    const command = new CopyObjectCommand({ ...this.object(to), CopySource });
    if (source && source.size <= COPY_LIMIT && (await this.options.client.send(command).catch(unlessMissing))) return;
    // Too large for one request, or the server decodes CopySource differently from S3 and did not find it.
    const content = await this.read(from);
    if (!content) throw new RowkitError('FILE_MISSING', {}, `There is no file ${show(from)} to copy. Check the key.`);
    await this.upload(to, content);
  }

  async read(key: string, { start = 0, end }: ByteRange = {}): Promise<Readable | undefined> {
    const Range = start === 0 && end === undefined ? undefined : `bytes=${start}-${end ?? ''}`;
    try {
      return (await this.options.client.send(new GetObjectCommand({ ...this.object(key), Range }))).Body as Readable;
    } catch (error) {
      return statusOf(error) === 416 ? Readable.from([], { objectMode: false }) : unlessMissing(error);
    }
  }

  async stat(key: string): Promise<FileStat | undefined> {
    const head = await this.options.client.send(new HeadObjectCommand(this.object(key))).catch(unlessMissing);
    return head && { size: head.ContentLength ?? 0, modifiedAt: head.LastModified ?? new Date() };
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

  private object(key: string): { Bucket: string; Key: string } {
    assertSafeKey(key);
    return { Bucket: this.options.bucket, Key: this.prefix + key };
  }

  private async upload(key: string, content: Readable, IfNoneMatch?: string): Promise<void> {
    const { client, partSize = 8 * 1024 ** 2 } = this.options;
    const upload = new Upload({
      client,
      partSize,
      queueSize: 2,
      params: { ...this.object(key), Body: content, IfNoneMatch },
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
