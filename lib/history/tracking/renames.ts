/** The names that a property has had in events. */
export function namesOf(property: string, renamed: Readonly<Record<string, string>> = {}): string[] {
  const names = new Set([property]);
  for (const name of names) {
    for (const [from, to] of Object.entries(renamed))
      if ((name === to || name.startsWith(`${to}.`)) && names.size < 16) names.add(from + name.slice(to.length));
  }
  return [...names];
}
