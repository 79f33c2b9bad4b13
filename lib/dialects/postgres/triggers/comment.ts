import { randomUUID } from 'node:crypto';
import type { TriggerContext } from '../../triggers/context';

// A trigger context travels in a comment after its statement, where it leaves the first words to tracers and `pg_stat_activity`.
// Tracers add comments of their own at either end, so a trigger searches the statement for the last opening.

/**
 * No text that a client has quoted can hold this: a string would have its single quotes escaped, a name its double
 * quotes, and a line comment would end at the line break. That leaves dollar quotes, which `READ_COMMENT` rules out.
 */
const OPENING = `\n/*rowkit "context" 'v2'`;

/** The triggers of release 0.2 read only a comment with this opening, and only at the very start of the statement. */
const OPENING_0_2 = '/*rowkit';

/** In base64, no text can end the comment or pass for a parameter. */
function fieldsOf({ flags, author }: TriggerContext): string {
  const encoded = (text: string | null): string => (text === null ? '-' : Buffer.from(text).toString('base64'));
  if (!author) return ` ${flags}`;
  return ` ${flags} ${author.transactionId ?? randomUUID()} ${author.undoes ?? '-'} ${encoded(author.actor)} ${encoded(author.context)}`;
}

/** What to put before and after a statement. */
export function commentsFor(
  triggerContext: TriggerContext,
  hasOldTriggers: boolean,
): { before: string; after: string } {
  const fields = fieldsOf(triggerContext);
  // OpenTelemetry takes all up to the first space for the name of a span, as in COMMIT.
  return { before: hasOldTriggers ? `${OPENING_0_2}${fields}*/` : '', after: ` ${OPENING}${fields}*/` };
}

/** A part of the functions of release 0.2 that later ones lack. */
export const CODE_OF_0_2 = 'starts_with(rowkit_context, ';

// The marks of a comment are written in halves, so that no tool takes them for one in a dump or a migration.
const literal = (text: string): string =>
  `'${text.replaceAll("'", "''").replace('/*', "/' || '*").replace('*/', "*' || '/")}'`.replace("'\n", "chr(10) || '");

const CLOSING = literal('*/');
const DOLLAR_QUOTE = `'[$]([[:alnum:]_]|[^[:ascii:]])*[$]'`;
const ONLY_COMMENTS = `'^([[:space:]]|/[*]([^*]|[*]+[^*/])*[*]+/)*$'`;

/** PL/pgSQL that sets `fields` to the comment's fields, each after a space, given `statement`. It uses `parts`. */
export const READ_COMMENT = `parts = string_to_array(statement, ${literal(OPENING)});
    fields = parts[NULLIF(cardinality(parts), 1)];
    IF fields IS NULL OR (strpos(fields, '$') > 0 AND fields ~ ${DOLLAR_QUOTE}) THEN
      parts = string_to_array(statement, ${literal(`${OPENING_0_2} `)});
      fields = CASE WHEN cardinality(parts) > 1 AND parts[1] ~ ${ONLY_COMMENTS} THEN ' ' || parts[2] ELSE '' END;
    END IF;
    fields = split_part(fields, ${CLOSING}, 1);`;

/** The same in the usual case, where `isSure` holds: the statement has one opening, and no dollar sign after it. */
export const USUAL_COMMENT = {
  parts: `string_to_array(current_query(), ${literal(OPENING)})`,
  fields: `split_part(parts[2], ${CLOSING}, 1)`,
  isSure: `cardinality(parts) = 2 AND strpos(parts[2], '$') = 0`,
};

/** Where each field is, in the array `author` that they are split into. */
export const AUTHOR = {
  flags: 'author[2]',
  transactionId: 'author[3]',
  undoes: 'author[4]',
  actor: 'author[5]',
  context: 'author[6]',
};

export const decoded = (field: string): string => `convert_from(decode(${field}, 'base64'), 'UTF8')`;
