import type { EntityMetadata } from 'typeorm';
import type { ColumnMetadata } from 'typeorm/metadata/ColumnMetadata.js';
import type { Column } from '../../schema/column';
import { shared } from '../../support/process-state';
import type { Tracker } from './tracker';

const SECRET_WORDS = /pass ?(word|wd|phrase)|(token|secret)(s|hash|key)? |(api|private) ?keys? /;
/** What is only about a secret, as `tokenId` and `tokenCount` are. */
const ABOUT = / (id|count) $/;

function words(name: string): string {
  return ` ${name
    .replace(/([a-z\d])([A-Z])|([A-Z])([A-Z][a-z])/g, '$1$3 $2$4')
    .replace(/[^a-z]+/gi, ' ')
    .trim()
    .toLowerCase()} `;
}

function isNamedSecret({ propertyPath, databaseName }: ColumnMetadata): boolean {
  return [propertyPath, databaseName].map(words).some((name) => SECRET_WORDS.test(name) && !ABOUT.test(name));
}

/** Whether a column is not selected by default, is named like a password, a token, a secret or an API key, or copies such a one. */
export function looksSecret({ metadata, kind, describes }: Column): boolean {
  const { isSelect, referencedColumn: key } = metadata;
  // What is known of a file is as secret as the file.
  if (describes) return false;
  if (!isSelect) return true;
  if (key) return !key.isPrimary && (!key.isSelect || isNamedSecret(key));
  return !['boolean', 'instant', 'date'].includes(kind) && isNamedSecret(metadata);
}

const warned = shared('warned-of-secrets', () => new WeakSet<EntityMetadata>());

/** Warns once for each start of a DataSource. */
export function warnOnce(metadata: EntityMetadata, message: string): void {
  if (!warned.has(metadata)) process.emitWarning(`${metadata.name}: ${message}`, 'RowkitWarning');
  warned.add(metadata);
}

/** Warns of what `@Tracked` records in the clear, unless its options show that somebody has thought about it. */
export function warnOfSecrets({ options, visibleColumns, metadata, table }: Tracker): void {
  const secrets =
    options.redact || options.only
      ? []
      : visibleColumns.filter((column) => looksSecret(column) && !table.keys.includes(column));
  if (secrets.length === 0) return;
  const names = secrets.map(({ property }) => property).join(', ');
  warnOnce(
    metadata,
    `@Tracked records the values of ${names}, which may be secret. List them in its redact option, or give it redact: [] to record them.`,
  );
}
