import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { expect } from 'chai';

/** Builds a DataSource's metadata in a process whose TypeORM lacks a method, and gives what came of it. */
function startWithout(method: string, columns: string) {
  const script = `
    const { DataSource, EntitySchema, QueryBuilder } = require('typeorm');
    delete QueryBuilder.prototype.${method};
    const { jsonColumn } = require('typeorm-rowkit');
    const entities = [new EntitySchema({ name: 'A', columns: { id: { type: Number, primary: true }, ${columns} } })];
    new DataSource({ type: 'postgres', entities }).buildMetadatas().then(
      () => console.log('started'),
      ({ code, message }) => console.log(code, message),
    );`;
  const args = ['-r', join(__dirname, '../support/line.js'), '-e', script];
  return execFileSync(process.execPath, args, { cwd: join(__dirname, '..', '..'), encoding: 'utf8' }).trim();
}

describe('a TypeORM that lacks a method which the library relies on', () => {
  it('is refused at start-up, with the name of the method', () => {
    expect(startWithout('createComment', 'doc: jsonColumn()')).to.match(
      /^UNSUPPORTED_TYPEORM .*QueryBuilder.createComment/,
    );
  });

  it('still starts a DataSource that does not use the library', () => {
    expect(startWithout('createComment', '')).to.equal('started');
  });
});
