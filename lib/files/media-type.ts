import { isUtf8 } from 'node:buffer';
import { createRequire } from 'node:module';
import type * as FileType from 'file-type' with { 'resolution-mode': 'import' };
import { extensions, lookup } from 'mime-types';
import { ZIP_TYPE, OFFICE_TYPES } from './office-type';

export const UNKNOWN_TYPE = 'application/octet-stream';
/** How much of a file's start its type is told from. */
export const HEAD_BYTES = 64 * 1024;

const MEDIA_TYPE = /^[\w.+-]+\/[\w.+-]+$/;
/** Signatures of a few letters, with which ordinary text may begin. */
const WEAK = ['bmp', 'exe', 'mp1', 'mp3', 'swf', 'mpc', 'eps', 'bz2', 'gif', 'mov', 'dwg'];
/** Formats whose files may well be all text. */
const TEXTUAL = ['pdf', 'ps', 'rtf', 'vcf', 'ics', 'vtt', 'pgp', 'reg'];
/** Older Office files have one container, which only the name tells apart. */
const IN_CFB = /^application\/(msword|vnd\.ms-(excel|powerpoint|outlook))$/;

let signatures: Promise<typeof FileType> | undefined;

/** `file-type` is an ES module, so it is loaded only when it is needed. Jest has no `import()` by default. */
function loadSignatures(): Promise<typeof FileType> {
  const natively = (): typeof FileType =>
    (process.getBuiltinModule('module')?.createRequire ?? createRequire)(__filename)('file-type') as typeof FileType;
  return (signatures ??= import('file-type').catch(natively));
}

function isText(head: Uint8Array): boolean {
  const mark = Buffer.from(head.subarray(0, 2)).toString('hex');
  if (mark === 'fffe' || mark === 'feff') {
    const text = new TextDecoder(mark === 'fffe' ? 'utf-16le' : 'utf-16be').decode(head, { stream: true });
    return !/[^\P{Cc}\s]|\uFFFD/u.test(text);
  }
  // The head may end inside a character.
  return !head.some((byte) => byte < 9) && [0, 1, 2, 3].some((cut) => isUtf8(head.subarray(0, head.length - cut)));
}

/** Whether text only happens to begin as a binary format does. */
function isCoincidence(head: Uint8Array, extension: string, named: string): boolean {
  const isDoubtful = WEAK.includes(extension) || (named.startsWith('text/') && !TEXTUAL.includes(extension));
  return isDoubtful && isText(head) && !/^GIF8[79]a/.test(Buffer.from(head).toString('latin1', 0, 6));
}

export function typeByName(name: string | null | undefined): string {
  return (name?.includes('.') && lookup(name)) || UNKNOWN_TYPE;
}

/** A file's type by its first bytes, or else by its name, but never as a type whose signature it lacks. */
export async function typeOf(head: Uint8Array, name: string | null | undefined): Promise<string> {
  const { fileTypeFromBuffer, supportedExtensions, supportedMimeTypes } = await loadSignatures();
  const named = typeByName(name);
  const found = await fileTypeFromBuffer(head).catch(() => undefined);
  if (found?.ext === 'xml') {
    if (/<svg[\s/>]/.test(Buffer.from(head).toString('latin1', 0, 2000))) return 'image/svg+xml';
    return named.endsWith('+xml') && !named.startsWith('image/') ? named : found.mime;
  }
  if (found?.ext === 'cfb' && IN_CFB.test(named)) return named;
  if (found && !isCoincidence(head, found.ext, named)) return found.mime.replace(/;.*/, '');
  const hasSignature =
    supportedMimeTypes.has(named) ||
    IN_CFB.test(named) ||
    extensions[named]?.some((each) => supportedExtensions.has(each));
  // XML need not declare itself.
  return hasSignature && named !== 'application/xml' ? UNKNOWN_TYPE : named;
}

export function isMediaType(type: unknown): type is string {
  return typeof type === 'string' && MEDIA_TYPE.test(type);
}

export function isTypePattern(pattern: unknown): boolean {
  return typeof pattern === 'string' && isMediaType(pattern.replace(/\/\*$/, '/any'));
}

/** A type may have several names, such as `audio/wav` and `audio/x-wav`. */
export function isAccepted(type: string, patterns: readonly string[]): boolean {
  const isAlias = (pattern: string): boolean =>
    type !== UNKNOWN_TYPE &&
    pattern.split('/')[0] === type.split('/')[0] &&
    !!extensions[pattern]?.[0] &&
    extensions[pattern][0] === extensions[type]?.[0];
  return patterns
    .map((each) => each.toLowerCase())
    .some((pattern) =>
      pattern.endsWith('/*') ? type.startsWith(pattern.slice(0, -1)) : pattern === type || isAlias(pattern),
    );
}

/** Whether a browser can show the type with no risk of running its script. Any other is sent as a download. */
export function isSafeInline(type: string): boolean {
  return /^((image|audio|video|font)\/[^+]+|text\/(plain|csv|markdown|vtt)|application\/(pdf|json))$/i.test(type);
}

/** The type to send a file as, where only its start has been seen. A ZIP is taken for the Office file that its name says. */
export function likelyType(type: string, name: string | null | undefined): string {
  return type === ZIP_TYPE && OFFICE_TYPES.includes(typeByName(name)) ? typeByName(name) : type;
}
