import { expect, test } from 'vitest';
import { settingsSchema } from '../../src/model/site/settings.js';

const problemWith = (database_url) => settingsSchema.safeParse({ database_url }).error?.issues[0].message;

test.each(['a/b', '123/b', 'a?b', 'a#b', 'a@b/c'])('a database URL with the password %s is refused', (password) => {
  expect(problemWith(`postgres://berth:${password}@db.lab/berth`)).toContain('PGPASSWORD');
});

test.each([
  'postgres://berth:a%2Fb@db.lab:5432/berth',
  'postgres://berth:a@b:"c\\ d@db.lab/berth',
  'postgres://db.lab:5432/berth?user=me@lab&sslcert=/home/me@lab/cert',
  'postgres://berth@%2Frun%2Fpostgresql/berth',
])('%s is accepted', (url) => expect(problemWith(url)).toBeUndefined());
