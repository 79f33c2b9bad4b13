import { join } from 'node:path';
import { S3Client } from '@aws-sdk/client-s3';
import { DiskStorage, type FileStorage } from 'typeorm-rowkit';
import { S3Storage } from 'typeorm-rowkit/s3';
import type { Settings } from './database';

export function photoStorage({ s3Url, folder }: Settings): FileStorage {
  if (!s3Url) return new DiskStorage(join(folder, 'photos'));
  const url = URL.parse(s3Url);
  const bucket = url?.pathname.split('/')[1];
  if (!url?.password || !bucket) throw new Error('S3_URL must look like http://key:secret@127.0.0.1:9000/bucket.');
  const client = new S3Client({
    endpoint: url.origin,
    region: process.env.AWS_REGION ?? 'us-east-1',
    credentials: { accessKeyId: decodeURIComponent(url.username), secretAccessKey: decodeURIComponent(url.password) },
    forcePathStyle: true,
    defaultsMode: 'standard',
  });
  return new S3Storage({ client, bucket, prefix: 'photos' });
}
