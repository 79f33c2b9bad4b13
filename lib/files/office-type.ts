import { lookup } from 'mime-types';

// An Office file is a ZIP whose manifest may come anywhere. Only the directory at its end is sure to list every entry.

export const ZIP_TYPE = 'application/zip';

/** How much of a ZIP's end is searched for its directory. That is room for some ten thousand entries. */
const TAIL_BYTES = 1024 * 1024;

/** The last bytes of a stream. */
export class Tail {
  private chunks: Buffer[] = [];
  private length = 0;

  get bytes(): Buffer {
    return Buffer.concat(this.chunks).subarray(-TAIL_BYTES);
  }

  add(chunk: Uint8Array): void {
    // A copy, since a source may fill the same buffer again.
    const copy = Buffer.from(chunk.subarray(-TAIL_BYTES));
    this.chunks.push(copy);
    this.length += copy.length;
    if (this.length > 2 * TAIL_BYTES) [this.chunks, this.length] = [[this.bytes], TAIL_BYTES];
  }
}

/** For each program, the folder of its parts, and the extensions of its files without macros and with them. */
const PROGRAMS = [
  { folder: 'xl/', plain: ['xlsx', 'xltx'], withMacros: ['xlsm', 'xltm'] },
  { folder: 'word/', plain: ['docx', 'dotx'], withMacros: ['docm', 'dotm'] },
  { folder: 'ppt/', plain: ['pptx', 'potx', 'ppsx'], withMacros: ['pptm', 'potm', 'ppsm'] },
];

const typesOf = (extensions: readonly string[]): string[] => extensions.flatMap((each) => lookup(each) || []);

export const OFFICE_TYPES = PROGRAMS.flatMap(({ plain, withMacros }) => typesOf([...plain, ...withMacros]));

const END_RECORD = Buffer.from('504b0506', 'hex');
const ENTRY_SIGNATURE = 0x02014b50;
const ENTRY_BYTES = 46;

/** The names in the central directory (section 4.3.12 of PKWARE's APPNOTE); none if `tail` does not hold all of it. */
function entryNames(tail: Buffer): string[] {
  const end = tail.lastIndexOf(END_RECORD);
  if (end < 0 || end + 16 > tail.length) return [];
  const names: string[] = [];
  let at = end - tail.readUInt32LE(end + 12);
  while (at >= 0 && at + ENTRY_BYTES <= end && tail.readUInt32LE(at) === ENTRY_SIGNATURE) {
    const nameEnd = at + ENTRY_BYTES + tail.readUInt16LE(at + 28);
    names.push(tail.toString('latin1', at + ENTRY_BYTES, nameEnd));
    at = nameEnd + tail.readUInt16LE(at + 30) + tail.readUInt16LE(at + 32);
  }
  return names;
}

/** The type of the ZIP that ends in `tail`. `named`, the type by the file's name, tells a template from a document. */
export function typeOfZip(tail: Buffer, named: string): string {
  const names = entryNames(tail);
  const program = PROGRAMS.find(({ folder }) => names.some((name) => name.startsWith(folder)));
  if (!program || !names.includes('[Content_Types].xml')) return ZIP_TYPE;
  const hasMacros = names.some((name) => name.toLowerCase().endsWith('/vbaproject.bin'));
  const types = typesOf(hasMacros ? program.withMacros : program.plain);
  return types.includes(named) ? named : (types[0] ?? ZIP_TYPE);
}
