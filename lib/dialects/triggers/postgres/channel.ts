import { randomUUID } from 'node:crypto';
import { overlay, type Note, type NoteChannel } from '../note';

interface Client {
  query(statement: unknown, ...rest: unknown[]): unknown;
}

/** In base64, no text can end the comment or pass for a parameter. */
function commentFor({ flags, author }: Note): string {
  const encoded = (text: string | null): string => (text === null ? '-' : Buffer.from(text).toString('base64'));
  const rest = author
    ? ` ${author.transactionId ?? randomUUID()} ${author.undoes ?? '-'} ${encoded(author.actor)} ${encoded(author.context)}`
    : '';
  return `/*rowkit ${flags}${rest}*/`;
}

function send(client: Client, comment: string, statement: unknown, rest: unknown[]): unknown {
  if (typeof statement !== 'string') {
    // `stream()` sends a QueryStream.
    const { cursor } = statement as { cursor?: { text: string } };
    if (cursor) cursor.text = comment + cursor.text;
    return client.query(statement, ...rest);
  }
  return (client.query(comment + statement, ...rest) as Promise<unknown>).catch((error: { position?: string }) => {
    if (error.position) error.position = String(Number(error.position) - comment.length);
    throw error;
  });
}

/** Puts the note in a comment before the statement, which costs no round trip and leaves nothing in the session. */
export const postgresChannel: NoteChannel = {
  carry(runner, _sql, note) {
    if (!note) return runner;
    return overlay(runner, 'connect', async (): Promise<Client> => {
      const client = (await runner.connect()) as Client;
      return { query: (statement, ...rest) => send(client, commentFor(note), statement, rest) };
    });
  },
};
