import { createHash } from 'node:crypto';
import { Readable } from 'node:stream';
import { RowkitError, show } from '../errors';
import type { FileConverter } from './file-converter';
import type { FileInfo } from './file-options';
import { HEAD_BYTES, isAccepted, likelyType, typeByName, typeOf, UNKNOWN_TYPE } from './media-type';
import { OFFICE_TYPES, Tail, typeOfZip, ZIP_TYPE } from './office-type';

async function* limited(
  chunks: AsyncIterable<unknown> | Iterable<unknown>,
  { maxBytes, place }: FileConverter,
): AsyncGenerator<Uint8Array> {
  let total = 0;
  for await (const chunk of chunks) {
    const bytes = typeof chunk === 'string' ? Buffer.from(chunk) : chunk;
    if (!(bytes instanceof Uint8Array))
      throw new RowkitError('INVALID_FILE', place, `The stream gave ${show(chunk)}. It must give bytes.`);
    total += bytes.length;
    if (total > maxBytes)
      throw new RowkitError(
        'FILE_TOO_LARGE',
        place,
        `The file is larger than ${maxBytes} bytes. Give a smaller one, or raise maxBytes.`,
      );
    yield bytes;
  }
}

/** A file's bytes on their way into a storage, and what is learnt of them. */
export class Content {
  type: string | undefined;
  private readonly chunks: AsyncGenerator<Uint8Array>;
  private readonly head: Uint8Array[] = [];
  private readonly hash: ReturnType<typeof createHash> | undefined;
  private size = 0;
  /** The last bytes so far, for a ZIP, whose type is settled only at its end. */
  private tail: Tail | undefined;

  constructor(
    open: () => AsyncIterable<unknown> | Iterable<unknown>,
    private readonly target: FileConverter,
    private readonly name: string | null,
  ) {
    this.chunks = (async function* (): AsyncGenerator<Uint8Array> {
      yield* limited(open(), target);
    })();
    this.hash = target.options.info === undefined ? undefined : createHash('sha256');
  }

  /** Tells the type from the first bytes, and refuses one that the column does not take. */
  async inspect({ wasAccepted }: { wasAccepted: boolean }): Promise<void> {
    for (let length = 0; length < HEAD_BYTES;) {
      const next = await this.chunks.next();
      if (next.done) break;
      // A source may fill the same buffer again.
      this.head.push(next.value.length < HEAD_BYTES ? Buffer.from(next.value) : next.value);
      length += next.value.length;
    }
    const type = await typeOf(Buffer.concat(this.head.map((chunk) => chunk.subarray(0, HEAD_BYTES))), this.name);
    this.type = likelyType(type, this.name);
    if (type === ZIP_TYPE) this.tail = new Tail();
    // A copy of one of the column's own files may have lost the name that its type came from.
    if (!wasAccepted || type !== UNKNOWN_TYPE) this.assertAccepted(type, type === ZIP_TYPE ? OFFICE_TYPES : []);
  }

  stream(): Readable {
    return Readable.from(this.read(), { objectMode: false });
  }

  /** Lets go of a source that has not been read to its end. It does not wait, since the source may be stalled. */
  close(): void {
    this.chunks.return(undefined).catch(() => undefined);
  }

  /** Once all of it has been read; `undefined` if the column keeps none. */
  get info(): FileInfo | undefined {
    return (
      this.hash && {
        name: this.name,
        type: this.type ?? UNKNOWN_TYPE,
        size: this.size,
        sha256: this.hash.copy().digest('hex'),
      }
    );
  }

  private async *read(): AsyncGenerator<Uint8Array> {
    for (const part of [this.head.splice(0), this.chunks]) {
      for await (const chunk of part) {
        this.hash?.update(chunk);
        this.size += chunk.length;
        this.tail?.add(chunk);
        yield chunk;
      }
    }
    if (this.tail) this.assertAccepted((this.type = typeOfZip(this.tail.bytes, typeByName(this.name))));
  }

  /** `alternatives` are types that the file may yet turn out to have. */
  private assertAccepted(type: string, alternatives: readonly string[] = []): void {
    const {
      options: { accept },
      place,
    } = this.target;
    if (!accept || [type, ...alternatives].some((each) => isAccepted(each, accept))) return;
    const found = type === UNKNOWN_TYPE ? 'of no known type' : `of the type ${type}`;
    throw new RowkitError('FILE_TYPE_REFUSED', place, `The file is ${found}. Give one of: ${accept.join(', ')}.`);
  }
}
