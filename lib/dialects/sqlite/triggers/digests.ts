// SQLite has neither SHA-256 nor base64, and a trigger that called a function of ours would break every other client.
// These queries follow FIPS 180-4 and RFC 4648. They run only for a key that needs them.

const WORD = 0xffffffff;

function primes(count: number): number[] {
  const found: number[] = [];
  for (let candidate = 2; found.length < count; candidate++)
    if (found.every((prime) => candidate % prime)) found.push(candidate);
  return found;
}

const fractionBits = (root: number): number => Math.floor((root % 1) * 2 ** 32);

/** The value of the hex digit at `place`, from 1. */
function digit(hex: string, place: string): string {
  return `instr('123456789ABCDEF', substr(${hex}, ${place}, 1))`;
}

const xor = (a: string, b: string): string => `((${a} | ${b}) - (${a} & ${b}))`;

/** Three rotations of a word, of which the last may be a shift, combined by XOR. */
function sigma(word: string, first: number, second: number, third: number, last: 'rotate' | 'shift'): string {
  const rotate = (bits: number): string => `(${word} >> ${bits} | (${word} << ${32 - bits}))`;
  return `(${xor(xor(rotate(first), rotate(second)), last === 'rotate' ? rotate(third) : `(${word} >> ${third})`)} & ${WORD})`;
}

/**
 * The hex SHA-256 of text. Each block takes 65 steps: the first adds the working words to the hash, and each of the others
 * is one round. `w0` to `w15` are the last words of the schedule.
 */
export function sha256Sql(text: string): string {
  const [working, schedule] = [[...'abcdefgh'], Array.from({ length: 16 }, (_item, index) => `w${index}`)];
  const hash = working.map((name) => `s${name}`);
  const size = `length(CAST(${text} AS BLOB))`;
  const message = `hex(${text}) || '80' || hex(zeroblob((119 - ${size} % 64) % 64)) || printf('%016X', ${size} * 8)`;
  const constants = JSON.stringify(primes(64).map((prime) => fractionBits(Math.cbrt(prime))));
  const constant = `json_extract('${constants}', '$[' || (t % 65 - 1) || ']')`;
  const mixed = `h + ${sigma('e', 6, 11, 25, 'rotate')} + ((e & f) | (~e & g)) + ${constant} + w15`;
  const round = [
    `${mixed} + ${sigma('a', 2, 13, 22, 'rotate')} + ((a & b) | (c & (a | b)))`,
    'a',
    'b',
    'c',
    `d + ${mixed}`,
    'e',
    'f',
    'g',
  ];
  const step = (index: number, otherwise: string | undefined): string =>
    `(CASE t % 65 WHEN 0 THEN ${working[index]} + ${hash[index]} ELSE ${otherwise} END) & ${WORD}`;
  const given = Array.from(
    { length: 8 },
    (_item, index) => `(${digit('m', `t / 65 * 128 + t % 65 * 8 + ${index + 1}`)} << ${28 - 4 * index})`,
  );
  const derived = `(w0 + ${sigma('w1', 7, 18, 3, 'shift')} + w9 + ${sigma('w14', 17, 19, 10, 'shift')}) & ${WORD}`;
  const first = [
    '0',
    message,
    ...working.map(() => 0),
    ...primes(8).map((prime) => fractionBits(Math.sqrt(prime))),
    ...schedule.map(() => 0),
  ];
  const next = [
    't + 1',
    'm',
    ...round.map((value, index) => step(index, value)),
    ...hash.map((value, index) => step(index, value)),
    ...schedule.slice(1),
    `CASE WHEN t % 65 < 16 THEN ${given.join(' + ')} ELSE ${derived} END`,
  ];
  const end = 'length(m) / 128 * 65';
  return `(WITH RECURSIVE sha (t, m, ${[...working, ...hash, ...schedule].join(', ')}) AS (SELECT ${first.join(', ')} UNION ALL SELECT ${next.join(', ')} FROM sha WHERE t <= ${end}) SELECT printf('${'%08x'.repeat(8)}', ${hash.join(', ')}) FROM sha WHERE t > ${end})`;
}

export function base64Sql(bytes: string): string {
  const alphabet = 'ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/';
  const pair = `(${digit('m', 'i * 3 / 2 + 1')} * 16 + ${digit('m', 'i * 3 / 2 + 2')})`;
  const next = `text || substr('${alphabet}', (${pair} >> (2 - i % 2 * 2) & 63) + 1, 1)`;
  const steps = `SELECT 0, hex(${bytes}) || '0', '' UNION ALL SELECT i + 1, m, ${next} FROM base WHERE i * 3 < (length(m) - 1) * 2`;
  return `(WITH RECURSIVE base (i, m, text) AS (${steps}) SELECT text || substr('==', 1, (4 - i % 4) % 4) FROM base ORDER BY i DESC LIMIT 1)`;
}
