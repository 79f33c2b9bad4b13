import type { DataSource } from 'typeorm';

/** Names and placeholders. */
export class Names {
  constructor(protected readonly dataSource: DataSource) {}

  get defaultSchema(): string | undefined {
    return this.dataSource.driver.schema ?? this.dataSource.driver.database;
  }

  escape(name: string): string {
    return this.dataSource.driver.escape(name);
  }

  /** The form in which two spellings of one table's name are equal. */
  foldName(name: string): string {
    return name;
  }

  /** The placeholder of the positional param at `index`, from 0. */
  placeholder(index: number): string {
    return this.dataSource.driver.createParameter('', index);
  }
}
