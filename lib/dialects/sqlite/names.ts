import { Names } from '../names';

export class SqliteNames extends Names {
  override get defaultSchema(): string {
    return 'main';
  }

  override foldName(name: string): string {
    return name.toLowerCase();
  }
}
