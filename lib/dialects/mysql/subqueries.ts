import { MysqlText } from './sql-text';

const LOCK = ' LOCK IN SHARE MODE';

/** The text between two brackets, as words and the groups inside it. */
type Group = (string | Group)[];

function parse(sql: string): Group {
  const open: Group[] = [[]];
  for (const { text: token } of new MysqlText(sql).tokens()) {
    if (token === '(') open.push([]);
    else if (token === ')' && open.length > 1) open.at(-2)?.push(open.pop() as Group);
    else open.at(-1)?.push(token);
  }
  return open.length === 1 ? (open[0] as Group) : [sql];
}

const isWord = (part: string | Group | undefined, words: RegExp): boolean =>
  typeof part === 'string' && words.test(part);

function plain(group: Group): string {
  return group.map((part) => (typeof part === 'string' ? part : `(${locking(part)})`)).join('');
}

function branch(parts: Group, bracketed: boolean): string {
  const has = (words: RegExp): boolean => parts.some((part) => isWord(part, words));
  if (!has(/^SELECT$/i)) return plain(parts);
  const text = has(/^FROM$/i) && !has(/^(FOR|LOCK)$/i) ? `${plain(parts)}\n${LOCK}` : plain(parts);
  return bracketed ? `(${text})` : text;
}

/** Each SELECT of a union takes its own lock clause, and must then be in brackets. */
function locking(group: Group): string {
  const cuts = group.flatMap((part, index) => (isWord(part, /^(UNION|EXCEPT|INTERSECT)$/i) ? index : []));
  const last = cuts.at(-1);
  if (last === undefined) return branch(group, false);
  const tail = group.findIndex((part, index) => index > last && isWord(part, /^(ORDER|LIMIT)$/i));
  const ends = [...cuts, tail < 0 ? group.length : tail];
  const branches = ends.map((end, place) => {
    const parts = group.slice(ends[place - 1] ?? 0, end);
    const start = Math.max(
      0,
      parts.findIndex((part) => isWord(part, /^SELECT$/i)),
    );
    return plain(parts.slice(0, start)) + branch(parts.slice(start), true);
  });
  return `${branches.join(' ')} ${plain(group.slice(ends.at(-1)))}`;
}

/** InnoDB runs the subqueries of a write as locking reads, and those of a SELECT on the snapshot, whatever that locks itself. */
export function lockSubqueries(sql: string): string {
  return plain(parse(sql));
}
