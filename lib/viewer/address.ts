/** A view's parameters. They are all in the query, so that relative links work wherever the viewer is mounted. */
export type Query = Record<string, string | readonly string[] | undefined>;

export function href(query: Query): string {
  const pairs = Object.entries(query).flatMap(([name, value]) =>
    [value ?? []].flat().map((each): [string, string] => [name, each]),
  );
  return `?${new URLSearchParams(pairs).toString()}`;
}

/** What a request asks for. A blank field of a form counts as absent. */
export class Address {
  private readonly params: URLSearchParams;

  constructor(url = '') {
    this.params = new URLSearchParams(url.includes('?') ? url.slice(url.indexOf('?')) : '');
  }

  get(name: string): string | undefined {
    const value = this.params.get(name);
    return value?.trim() ? value : undefined;
  }

  /** `undefined` if the parameter is absent, and an empty list if it is there but empty. */
  list(name: string): string[] | undefined {
    return this.params.has(name) ? this.params.getAll(name).filter(Boolean) : undefined;
  }

  /** All of its parameters. */
  get query(): Query {
    return Object.fromEntries([...this.params.keys()].map((name) => [name, this.params.getAll(name)]));
  }

  pick(...names: string[]): Record<string, string | undefined> {
    return Object.fromEntries(names.map((name) => [name, this.get(name)]));
  }
}
