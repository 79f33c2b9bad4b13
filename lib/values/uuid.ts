/** A UUID as a database prints it, from any spelling that one takes: in capitals, in braces, or with other dashes. */
export function canonicalUuid(text: string): string | undefined {
  const digits = text
    .trim()
    .replace(/^\{(.*)\}$/, '$1')
    .replaceAll('-', '');
  return /^[0-9a-f]{32}$/i.test(digits)
    ? digits.toLowerCase().replace(/^(.{8})(.{4})(.{4})(.{4})/, '$1-$2-$3-$4-')
    : undefined;
}
