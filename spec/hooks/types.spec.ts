import { join } from 'node:path';
import { expect } from 'chai';
import { typeErrors } from '../support/compile';

describe('the types of hooks', () => {
  it('accept right hooks, and refuse a misspelt property and a wrong parameter type', () => {
    expect(typeErrors([join(__dirname, 'fixtures', 'types.ts')]).join('\n')).to.equal('');
  });
});
